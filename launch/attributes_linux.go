package launch

import "syscall"

// attributes has the kernel kill a rank whose launcher dies.
func attributes(grouped bool) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: grouped, Pdeathsig: syscall.SIGKILL}
}
