// Package checkpoint stores how far a run has come, so that the same job can resume from there.
//
// The file has a line with the format's name and version, then a gob of a [Checkpoint], then in
// version 3 the weights as little-endian floats, and last an XXH3 sum of it all.
package checkpoint

import (
	"io"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/baseline"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// Version is the newest format version that this package writes and reads.
// The names of the fields below are part of the format.
const Version = slicesVersion

// A Checkpoint has either Exact or Stream.
type Checkpoint struct {
	// Terms describe the data and the settings, by key. Only a run with the same terms may resume.
	Terms map[string]string
	// Passes and Rounds are what the run, and any that it resumed, have spent of the budgets.
	Passes float64
	Rounds int64

	Exact  *Exact
	Stream *Stream
}

// Exact is the state of a solver that keeps all its rows in memory.
type Exact struct {
	Iteration int
	BatchRows int64

	// The weights form a list of Length numbers: Outputs for each feature, in rising order of index, and then the intercepts.
	Length  int64
	Outputs int
	// EachSlice gives that list to the writer. It is not stored.
	EachSlice func(visit func([]float64) error) error
	// Weights is where version 1 keeps the list, and it goes by output: first all the numbers of one, and then of the next.
	Weights []float64

	stored io.Reader // the list in a file of version 3
}

// Stream is the state of a streaming solver, between two minibatches.
type Stream struct {
	// Mark is the position in the input.
	Mark load.Mark
	// Novelties has, for each rank, the categories that it met after the encoder was made.
	Novelties []dataset.Novelties
	Loss      string
	Classes   []dataset.Label
	// State is the learner's own encoding of itself. A learner that has none leaves its Weights.
	State   []byte
	Weights []float64

	// Batches and Rows count what has been learned from.
	Batches int
	Rows    int64
	// Progressive is the progressive loss, and Visits counts the solver's visits to rows.
	Progressive, Visits float64
	// Drift has the sums that show whether the rows are sorted by label.
	Drift [5]float64
	// Sides has the total weight of each class's rows, if the rows have weights.
	Sides [2]float64
	// MoreSides has the same for the classes after the first two.
	MoreSides []float64
	// Sketches sum up the rows of each rank, for the baseline. Version 1 has none.
	Sketches []baseline.Sketch
}
