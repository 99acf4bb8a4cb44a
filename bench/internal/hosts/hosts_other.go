//go:build !linux

package hosts

import (
	"errors"

	"github.com/ringopt/ringopt/collective"
)

// Hosts cannot be made on this system.
type Hosts struct{ names []string }

const device = ""

// New makes some hosts on a network. The caller must close them.
func New(int, collective.Network) (*Hosts, error) {
	return nil, errors.New("network namespaces need Linux; give -namespaces 0")
}

// Close does nothing.
func (*Hosts) Close() {}

// NewPair fails as New does.
func NewPair(float64) (*Hosts, error) { return New(2, collective.Network{}) }
