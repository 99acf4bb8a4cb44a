package atomicfile

import "github.com/ringopt/ringopt/internal/storage"

// An upload is an object in a bucket, which shows only once it is whole.
type upload struct{ *storage.Upload }

func openUpload(path string) (output, error) {
	u, err := storage.NewUpload(path)
	return upload{u}, err
}

func (u upload) commit() error { return u.Commit() }

func (u upload) close() { u.Abort() }
