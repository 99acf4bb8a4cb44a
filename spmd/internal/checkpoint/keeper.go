package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

const (
	fileName                     = "ringopt.checkpoint"
	defaultInterval              = time.Minute
	folderField     option.Field = "Options.Checkpoint"
)

// A Keeper is one rank's part in a job's checkpoints. Only rank 0 touches the file.
// The keeper of a job without checkpoints is never due, and writes nothing.
type Keeper struct {
	path      string // empty if the job keeps no checkpoints
	writes    bool   // true on rank 0 of a job that keeps them
	interval  time.Duration
	onWarning func(string)
	lost      func() error     // says why the job has failed, if it has
	lock      *atomicfile.Lock // nil unless this rank holds the folder

	file    storage.File      // of the earlier checkpoint, on rank 0 until it is replaced
	earlier *Checkpoint       // what the run resumes from, or nil
	terms   map[string]string // for the checkpoints that this run writes

	lastWrite time.Time
	failing   bool // the last write failed
	keep      bool // the checkpoint is to outlast the run
	notes     []string
}

// Open locks the job's folder, and gives all ranks the checkpoint in it, if there is one. It refuses
// one that is damaged or has other settings. The data is compared later, with [Keeper.Require].
// All ranks call it, and after a success [Keeper.Release].
func Open(ctx context.Context, comm *collective.Comm, job *settings.Job, inputs []dataset.File) (*Keeper, error) {
	if !job.Rank0.Checkpoint {
		return &Keeper{}, nil
	}
	k := &Keeper{
		writes:    comm.Rank() == 0,
		interval:  cmp.Or(job.CheckpointEvery, defaultInterval),
		onWarning: job.OnWarning,
		lost:      comm.Err,
		terms:     map[string]string{},
	}
	if err := k.open(ctx, comm, job, inputs); err != nil {
		k.Release()
		return nil, err
	}
	return k, nil
}

func (k *Keeper) open(ctx context.Context, comm *collective.Comm, job *settings.Job, inputs []dataset.File) (err error) {
	var mine finding
	if k.writes {
		mine, err = k.readFile(ctx, job, inputs)
		if err != nil {
			return err
		}
	}
	all, err := load.Share(ctx, comm, mine.withoutWeights())
	if err != nil {
		return err
	}
	found := all[0]
	if k.writes {
		found = mine
	}
	if found.Refusal != "" {
		return errors.New(found.Refusal)
	}
	k.path, k.earlier = found.Path, found.Earlier
	k.RestartInterval()
	terms := job.Terms()
	if job.Streams() {
		// A position in a stream means something only to the same number of ranks.
		terms = append(terms, settings.Term{Key: "a rank count of", Value: fmt.Sprint(comm.Size())})
	}
	return k.Require(terms...)
}

// A finding is what rank 0 found at the checkpoint's path.
type finding struct {
	Path string
	// Earlier is nil if there is no checkpoint, or if there is a Refusal to use it.
	Earlier *Checkpoint
	Refusal string
}

// withoutWeights returns what the other ranks need to know. They get an exact solver's weights later, and only their own.
func (f finding) withoutWeights() finding {
	if f.Earlier != nil && f.Earlier.Exact != nil {
		earlier, exact := *f.Earlier, *f.Earlier.Exact
		exact.Weights = nil
		earlier.Exact = &exact
		f.Earlier = &earlier
	}
	return f
}

// readFile makes the folder, locks it, and reads the checkpoint in it.
func (k *Keeper) readFile(ctx context.Context, job *settings.Job, inputs []dataset.File) (finding, error) {
	path := storage.Join(job.Checkpoint, fileName)
	if err := makeFolder(job.Checkpoint); err != nil {
		return finding{}, fmt.Errorf("cannot make the folder for checkpoints: %w; give %v a folder that is writable", err, folderField)
	}
	if err := settings.CheckOutputs(inputs, job.Output, job.Trace, path); err != nil {
		return finding{}, err
	}
	if err := k.lockFolder(ctx, job.Checkpoint, job.Poll); err != nil {
		return finding{}, err
	}
	k.path = path
	file, size, err := new(storage.View).Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return finding{Path: path}, nil
	}
	if err != nil {
		return finding{}, fmt.Errorf("cannot read the checkpoint: %w; make it readable, or name another folder", err)
	}
	k.file = file
	earlier, err := Read(file, size)
	if failure, ok := errors.AsType[*storage.Error](err); ok {
		return finding{}, fmt.Errorf("%s: %w", path, failure)
	}
	if err != nil {
		return finding{Refusal: k.Refuse(err).Error()}, nil
	}
	return finding{Path: path, Earlier: earlier}, nil
}

// makeFolder has nothing to do in a bucket, where a folder is only a prefix.
func makeFolder(folder string) error {
	if storage.IsRemote(folder) {
		return nil
	}
	return os.MkdirAll(folder, 0o777)
}

// Enabled reports whether the job keeps checkpoints.
func (k *Keeper) Enabled() bool { return k.path != "" }

// Path is the checkpoint's file on rank 0.
func (k *Keeper) Path() string { return k.path }

// Resumed reports whether the run starts from a checkpoint.
func (k *Keeper) Resumed() bool { return k.earlier != nil }

// Earlier returns the checkpoint that the run resumes from. It is empty if there is none.
func (k *Keeper) Earlier() Checkpoint {
	if k.earlier == nil {
		return Checkpoint{}
	}
	return *k.earlier
}

// EarlierWeights returns a function that fills its argument with the next weights of the earlier checkpoint's
// Exact, whose Length outputs must divide. Only rank 0 has the weights; the others get nil.
func (k *Keeper) EarlierWeights(outputs int) func([]float64) error {
	if !k.writes {
		return nil
	}
	read := k.earlier.Exact.reader(outputs)
	return func(weights []float64) error {
		if err := read(weights); err != nil {
			return k.Refuse(err)
		}
		return nil
	}
}

// closeEarlier lets go of the earlier checkpoint's file, whose room on the disk is freed only then.
func (k *Keeper) closeEarlier() {
	if k.file != nil {
		k.file.Close()
		k.file = nil
	}
}

// Require refuses the earlier checkpoint unless it has these terms, and adds them to the
// checkpoints that this run writes. The keeper must be enabled.
func (k *Keeper) Require(terms ...settings.Term) error {
	byKey := func(a, b settings.Term) int { return strings.Compare(a.Key, b.Key) }
	for _, term := range slices.SortedFunc(slices.Values(terms), byKey) {
		if k.Resumed() && term.Value != k.earlier.Terms[term.Key] {
			// Some values start with "of", as in "had data of 10 rows where this has 12 rows".
			had := cmp.Or(k.earlier.Terms[term.Key], "unset")
			has := cmp.Or(strings.TrimPrefix(term.Value, "of "), "it unset")
			return k.Refuse(fmt.Errorf("it is of another job, which had %s %s where this has %s", cmp.Or(term.Name, term.Key), had, has))
		}
		if term.Value != "" {
			k.terms[term.Key] = term.Value
		}
	}
	return nil
}

// Refuse turns the reason why the earlier checkpoint cannot be used into an error with a remedy.
func (k *Keeper) Refuse(cause error) error {
	if errors.Is(cause, ErrNewer) {
		return fmt.Errorf("%s: %w; resume with that release, or remove the file to start afresh", k.path, cause)
	}
	return fmt.Errorf("%s: %w; remove the file to start afresh, or give %v another folder", k.path, cause, folderField)
}

// Writes reports whether this is the rank that writes checkpoints.
func (k *Keeper) Writes() bool { return k.writes }

// Due reports whether it is time for a checkpoint. It is true on rank 0 only.
func (k *Keeper) Due() bool { return k.writes && time.Since(k.lastWrite) >= k.interval }

// RestartInterval counts the time until the next checkpoint from now.
func (k *Keeper) RestartInterval() { k.lastWrite = time.Now() }

// Write stores a checkpoint, on the rank that [Keeper.Writes]. It adds the terms, and what the
// earlier runs spent. A failure is only a warning, since it is no reason to lose the run too.
func (k *Keeper) Write(c Checkpoint) {
	c.Terms = k.terms
	c.Passes += k.Earlier().Passes
	c.Rounds += k.Earlier().Rounds
	k.closeEarlier()
	err := atomicfile.Write(k.path, c.Encode)
	// A lost rank takes its weights with it, but that has an error of its own.
	if err != nil && !k.failing && k.lost() == nil {
		k.warn(fmt.Sprintf("warning: a checkpoint is lost, and any earlier one stands: %v", err))
	}
	k.failing = err != nil
	k.RestartInterval()
}

// WriteLast is [Keeper.Write] for a run that a budget has ended. [Keeper.Close] leaves that checkpoint.
func (k *Keeper) WriteLast(c Checkpoint) {
	k.Write(c)
	k.keep = true
	if !k.failing {
		k.notes = append(k.notes, fmt.Sprintf("a budget ended the run, so %s stays; run again with a larger budget to go on from it", k.path))
	}
}

// warn tells the user at once if it can, and otherwise in the notes.
func (k *Keeper) warn(warning string) {
	if k.onWarning != nil {
		k.onWarning(warning)
	} else {
		k.notes = append(k.notes, warning)
	}
}

// Close removes the checkpoint of a run that is complete, unless a budget ended it. It returns
// the notes that the user has not had yet. Call it after the job's last collective: if a rank is
// lost before then, the job starts again and needs the checkpoint.
func (k *Keeper) Close(complete bool) (notes []string) {
	k.closeEarlier()
	if k.writes && complete && !k.keep {
		err := storage.Remove(k.path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return append(k.notes, fmt.Sprintf("warning: the checkpoint is no longer needed, but stays: %v", err))
		}
	}
	return k.notes
}
