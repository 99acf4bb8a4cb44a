package hosts

import (
	"fmt"
	"os"
)

// NewPair makes two hosts that the kernel joins directly, with no added latency and no work for this process.
// Each sends at most so many bytes a second, or with 0 as many as it can. The caller must close them.
func NewPair(bytesPerSecond float64) (*Hosts, error) {
	h := &Hosts{closed: make(chan struct{})}
	if err := h.startPair(bytesPerSecond); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Hosts) startPair(bytesPerSecond float64) error {
	for k := range 2 {
		name := fmt.Sprintf("ringopt%d-%d", os.Getpid(), k)
		if err := command("ip netns add %s", name); err != nil {
			return err
		}
		h.names = append(h.names, name)
	}
	err := command("ip -n %s link add %s type veth peer name %[2]s netns %s", h.names[0], device, h.names[1])
	if err != nil {
		return err
	}
	for k, name := range h.names {
		if err := configure(name, k, bytesPerSecond); err != nil {
			return err
		}
	}
	return nil
}
