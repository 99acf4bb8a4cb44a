package model

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/storage"
)

// OpenWhole is [Open] for a program that runs for long. It copies the model into memory and checks
// all of it, so nothing that later happens to the file matters. The result need not be closed.
func OpenWhole(path string) (*File, error) {
	path = storage.Conceal(path)
	var f *File
	data, err := readFile(path)
	if err == nil {
		f, err = Read(data)
	}
	if err == nil && f.stored != nil {
		err = f.checkStored()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f.path = path
	return f, nil
}

// checkStored verifies a binary model's checksums, and that its weights and levels make sense.
func (f *File) checkStored() error {
	if err := f.stored.Check(); err != nil {
		return err
	}
	for _, list := range f.stored.Levels {
		if err := list.Each(func([]string) error { return nil }); err != nil {
			return err
		}
	}
	return f.Each(func([]uint64, []float64) error { return nil })
}
