//go:build !linux

package launch

import "syscall"

// attributes cannot tie a rank's life to the launcher's on this system. A rank
// inside spmd.Run still notices the launcher's death, and returns.
func attributes(grouped bool) *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: grouped} }
