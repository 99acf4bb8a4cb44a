//go:build !mpi || !cgo

package mpi

import (
	"errors"
	"time"

	"github.com/ringopt/ringopt/collective"
)

// Available tells whether this build has an MPI library.
const Available = false

var errAbsent = errors.New("this build has no MPI library; build with cgo and -tags mpi")

// Since start fails, no World exists to use the rest.
func (*World) start() error  { return errAbsent }
func (*World) finish() error { return errAbsent }

type link struct{ collective.Link }

func (*link) readable() bool { return false }
func (*link) writable() bool { return false }
func nap(time.Duration)      {}
