package model

import "github.com/ringopt/ringopt/io/internal/modelfile"

// Read is [Open] for a model that is in memory. The bytes must not change while the file is in use.
func Read(data []byte) (*File, error) {
	if !modelfile.Is(data) {
		return newTextFile(data)
	}
	stored, err := modelfile.Read(data)
	if err != nil {
		return nil, err
	}
	return newBinaryFile(stored)
}
