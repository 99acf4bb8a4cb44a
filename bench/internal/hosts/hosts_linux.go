package hosts

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/collective"
)

// Hosts are network namespaces whose only way out is a TUN device. This process carries
// IP packets between those devices. The kernel's token bucket limits what each host sends.
// The latency is added here, since not every kernel has netem.
type Hosts struct {
	names   []string
	devices []*os.File
	flights chan flight
	closed  chan struct{}
}

// A flight is a packet on its way, and the time at which it arrives.
type flight struct {
	due    time.Time
	packet []byte
}

const device, mtu = "slow0", 1500

// New makes some hosts on a network. The caller must close them.
func New(n int, network collective.Network) (*Hosts, error) {
	h := &Hosts{flights: make(chan flight, 1<<16), closed: make(chan struct{})}
	if err := h.start(n, network); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Hosts) start(n int, network collective.Network) error {
	for k := range n {
		name := fmt.Sprintf("ringopt%d-%d", os.Getpid(), k)
		if err := command("ip netns add %s", name); err != nil {
			return err
		}
		h.names = append(h.names, name)
		tun, err := openTUN(name)
		if err != nil {
			return err
		}
		h.devices = append(h.devices, tun)
		if err := configure(name, k, network.BytesPerSecond); err != nil {
			return err
		}
	}
	for _, tun := range h.devices {
		go h.collect(tun, network.Latency)
	}
	go h.deliver()
	return nil
}

// configure gives host k's device its address, and its limit unless that is 0.
func configure(namespace string, k int, bytesPerSecond float64) error {
	lines := []string{
		"ip link set lo up",
		fmt.Sprintf("ip link set %s mtu %d up", device, mtu),
		fmt.Sprintf("ip addr add 10.79.0.%d/24 dev %s", k+1, device),
	}
	if bytesPerSecond > 0 {
		burst := max(mtu+100, int(bytesPerSecond/2000))
		lines = append(lines, fmt.Sprintf("tc qdisc add dev %s root tbf rate %.0fbps burst %d limit 8mb", device, bytesPerSecond, burst))
	}
	for _, line := range lines {
		if err := command("ip netns exec %s %s", namespace, line); err != nil {
			return err
		}
	}
	return nil
}

func command(format string, args ...any) error {
	_, _, err := harness.Run(time.Minute, strings.Fields(fmt.Sprintf(format, args...))...)
	return err
}

// openTUN makes the device inside a namespace, on a thread that ends with its goroutine.
func openTUN(namespace string) (tun *os.File, _ error) {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- func() error {
			target, err := os.Open("/run/netns/" + namespace)
			if err != nil {
				return err
			}
			defer target.Close()
			if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
				return err
			}
			fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
			if err != nil {
				return err
			}
			request, _ := unix.NewIfreq(device) // the name is short enough
			request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
			err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
			tun = os.NewFile(uintptr(fd), device)
			return err
		}()
	}()
	if err := <-done; err != nil {
		return nil, fmt.Errorf("cannot make a TUN device: %w; give -namespaces 0", err)
	}
	return tun, nil
}

// collect queues the packets that one host sends.
func (h *Hosts) collect(tun *os.File, latency time.Duration) {
	buffer := make([]byte, mtu)
	for {
		n, err := tun.Read(buffer)
		if err != nil {
			return
		}
		h.flights <- flight{time.Now().Add(latency), append([]byte{}, buffer[:n]...)}
	}
}

// deliver hands each packet to its host when it is due.
func (h *Hosts) deliver() {
	const ipv4Header = 20
	for {
		select {
		case <-h.closed:
			return
		case f := <-h.flights:
			for left := time.Until(f.due); left > 0; left = time.Until(f.due) {
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(left))), nil) // a signal only cuts it short
			}
			if len(f.packet) < ipv4Header || f.packet[0]>>4 != 4 {
				continue
			}
			to := int(f.packet[ipv4Header-1]) - 1 // the header ends with the destination, and host k is 10.79.0.k+1
			if to >= 0 && to < len(h.devices) {
				_, _ = h.devices[to].Write(f.packet) // a network may lose a packet
			}
		}
	}
}

// Close removes the hosts.
func (h *Hosts) Close() {
	close(h.closed)
	for _, tun := range h.devices {
		tun.Close()
	}
	for _, name := range h.names {
		if err := command("ip netns delete %s", name); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
	}
}
