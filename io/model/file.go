package model

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/modelfile"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
	"github.com/ringopt/ringopt/io/internal/text"
)

const format = "ringopt-model"

// The versions of the format. A model is written in the oldest one that can hold it, so
// that as many builds as possible can read it.
const (
	firstVersion     = 1
	encodingVersion  = 2 // adds a table's encoding
	classesVersion   = 3 // adds the weights of several classes, and the loss's width
	termsVersion     = 4 // adds Encoding.Terms, for any kind of term
	readingVersion   = 5 // adds an exposure, spellings of missing values, vectors, and reference levels
	errorsVersion    = 6 // adds standard errors, and the group lasso's strength
	curvatureVersion = 7 // adds the curvature

	newestVersion = curvatureVersion
)

// Version is the newest format version that an ordinary model needs. This package reads
// every version up to it, and also versions 4 and 5, which add to a table's Encoding,
// 6, which adds StdErrors, and 7, which adds the Curvature.
const Version = classesVersion

func (m *Model) version() int {
	switch {
	case m.Curvature != nil:
		return curvatureVersion
	case m.StdErrors != nil || m.Training.GroupL1 != 0:
		return errorsVersion
	case m.Encoding != nil && table.HasReadingRules(m.Encoding):
		return readingVersion
	case m.Encoding != nil && len(m.Encoding.Terms) > 0:
		return termsVersion
	case m.Outputs() > 1 || m.Training.Width != 0:
		return classesVersion
	case m.Encoding != nil:
		return encodingVersion
	}
	return firstVersion
}

// A document is the content of a model file.
type document struct {
	Format   string `json:"format"`
	Version  int    `json:"version"`
	Checksum string `json:"checksum,omitempty"` // a binary model has its own
	Model
}

// Decode reads a model of either format, in this version or an earlier one. It also reads
// LIBLINEAR's models; if one has two classes, the larger label becomes the positive one.
func Decode(data []byte) (*Model, error) {
	if modelfile.Is(data) {
		return decodeBinary(data)
	}
	if liblinear.Is(data) {
		return decodeLIBLINEAR(data)
	}
	data = bytes.TrimPrefix(data, []byte(text.ByteOrderMark))
	d := decodeQuickly(data)
	if d == nil {
		var err error
		d, err = decodeJSON(data)
		if err != nil {
			return nil, err
		}
	}
	if err := d.checkKnown(); err != nil {
		return nil, err
	}
	return &d.Model, nil
}

// checkKnown refuses a model that needs a newer build.
func (d *document) checkKnown() error {
	if d.Version > newestVersion {
		return fmt.Errorf("it has format version %d, and this ringopt reads up to %d; use a newer ringopt", d.Version, newestVersion)
	}
	if d.Encoding != nil {
		for k := range d.Encoding.Terms {
			if _, err := terms.KindOf(&d.Encoding.Terms[k]); err != nil {
				return err
			}
		}
	}
	return nil
}

// decodeJSON reads a model in any layout, and says what is wrong with a bad one.
func decodeJSON(data []byte) (*document, error) {
	var d document
	err := json.Unmarshal(data, &d)
	// A damaged model may not parse, and yet name its format near the start.
	isOurs := d.Format == format || bytes.Contains(data[:min(len(data), 256)], []byte(format))
	if !isOurs {
		return nil, errors.New("it is not a ringopt model; name a file that train wrote")
	}
	if d.Version > newestVersion {
		return nil, d.checkKnown()
	}
	if err == nil {
		err = d.verify()
	}
	if err != nil {
		return nil, modelfile.Damaged(err)
	}
	return &d, nil
}

// verify checks that a document is whole, and that its model is valid.
func (d *document) verify() error {
	if d.Version < firstVersion {
		return errors.New("it has no format version")
	}
	if err := d.check(); err != nil {
		return err
	}
	checksum, err := d.checksum(d.ownSlices())
	if err == nil && d.Checksum != checksum {
		return errors.New("its checksum does not match")
	}
	return err
}

// Save writes the model to a file as JSON, whole or not at all.
func (m *Model) Save(path string) error { return atomicfile.Write(path, m.Encode) }

// Load reads a whole model from a file. [Open] is much cheaper for a large binary one.
func Load(path string) (*Model, error) {
	path = storage.Conceal(path)
	var m *Model
	data, err := readFile(path)
	if err == nil {
		m, err = Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// readFile is storage.ReadFile, with an error that gives a remedy and leaves out the path.
func readFile(path string) ([]byte, error) {
	data, err := storage.ReadFile(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%w; name a model that train wrote", inner.Err)
	}
	return data, err
}
