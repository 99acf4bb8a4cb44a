package dataset

import (
	"fmt"
	"io"
	"os"

	"github.com/ringopt/ringopt/io/internal/cache"
	"github.com/ringopt/ringopt/io/internal/parquet"
	"github.com/ringopt/ringopt/io/internal/table"
)

// detectBinary reads the footer. What cannot seek is first copied, from r.
func (s *Source) detectBinary(r io.Reader) (err error) {
	if !s.Seekable {
		if s.tape != nil {
			s.tape.recording = false
		}
		if s.copy, err = temporary(); err == nil {
			s.Size, err = io.Copy(s.copy, r)
		}
		if _, ours := err.(*os.PathError); ours {
			return fmt.Errorf("%v is %s that cannot seek, and no copy could be made (%w); save it to a plain file, or set TMPDIR to a folder with room", s.File, s.Describe(), err)
		} else if err != nil {
			return unreadable(s.String(), err)
		}
		s.Seekable, s.Copied = true, true
	}
	opened, err := s.openBinary()
	switch f := opened.(type) {
	case *parquet.File:
		s.Table, s.Blocks, s.Unreadable = true, f.Blocks(), f.Unreadable()
		err = s.withFile(func(file *os.File) (err error) {
			s.Outline, err = f.Outline(file)
			return err
		})
	case *cache.File:
		s.Table, s.Outline, s.Blocks, s.Saved = f.Table, f.Outline, f.Blocks(), f.Settings
	}
	for _, rows := range s.Blocks {
		s.Rows += int64(rows)
	}
	return err
}

// withFile gives use the open file, and names that in an error.
func (s *Source) withFile(use func(*os.File) error) (err error) {
	file := s.copy
	if file == nil {
		if file, err = os.Open(s.Name); err != nil {
			return unreadable(s.Name, err)
		}
		defer file.Close()
	}
	if err := use(file); err != nil {
		return unreadable(s.String(), err)
	}
	return nil
}

// openBinary returns a *parquet.File or a *cache.File.
func (s *Source) openBinary() (opened any, err error) {
	err = s.withFile(func(file *os.File) (err error) {
		if s.Format == Parquet {
			opened, err = parquet.Open(file, s.Size)
			return err
		}
		f, err := cache.Open(file, s.Size)
		if opened = f; err == nil && s.Rows > 0 && !f.Table {
			f.Map(file, s.Size)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (r *Reader) binaryFrame(file int, ticket []byte) error {
	opened, err := r.in.opened[file]()
	if err != nil {
		return err
	}
	request := r.toolsFor(file).request
	err = r.in.Sources[file].withFile(func(from *os.File) error {
		if f, isParquet := opened.(*parquet.File); isParquet {
			wanted := func(name string) bool {
				_, kind := request(name)
				return kind != table.Skip
			}
			return r.parquet.Read(f, from, blockOf(ticket), wanted, &r.frame)
		}
		return r.cache.Frame(opened.(*cache.File), from, blockOf(ticket), &r.frame)
	})
	if err == nil {
		r.frame.Apply(request)
	}
	return err
}

// Packed is a block of a cache, as it lies in memory.
type Packed = cache.Packed

// Packed returns a block without a copy, if it is one of a cache that allows that,
// and otherwise nil. The block lasts as long as the input.
func (r *Reader) Packed(file int, ticket []byte) (*Packed, error) {
	if s := &r.in.Sources[file]; s.Format != Cache || s.Table {
		return nil, nil
	}
	opened, err := r.in.opened[file]()
	if err != nil {
		return nil, err
	}
	p, err := opened.(*cache.File).View(blockOf(ticket), r.libsvm.libsvm.Rename)
	if err != nil {
		return nil, unreadable(r.in.Sources[file].String(), err)
	}
	return p, nil
}

func (r *Reader) cachedRows(file int, ticket []byte) (b *Block, err error) {
	opened, err := r.in.opened[file]()
	if err != nil {
		return nil, err
	}
	err = r.in.Sources[file].withFile(func(from *os.File) (err error) {
		b, err = r.cache.Rows(opened.(*cache.File), from, blockOf(ticket), r.libsvm.libsvm.Rename)
		return err
	})
	return b, err
}
