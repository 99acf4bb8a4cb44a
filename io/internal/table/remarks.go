package table

import (
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Remarks count, by column, the values that a model's training did not prepare it
// for. Any number of goroutines may add to them.
type Remarks struct {
	// Unseen is for categories, Far for numbers, and Strange for unknown keys.
	Unseen, Far, Strange map[string]int64
	// Skipped counts the rows without a label.
	Skipped int64

	mu sync.Mutex
}

// namedColumns bounds the memory of remarks on data whose keys never end.
const namedColumns = 1000

func count(counts *map[string]int64, name string, n int64) {
	if n == 0 {
		return
	}
	if *counts == nil {
		*counts = map[string]int64{}
	} else if len(*counts) >= namedColumns && (*counts)[name] == 0 {
		name = "..."
	}
	(*counts)[name] += n
}

// Reset forgets all.
func (r *Remarks) Reset() { r.Unseen, r.Far, r.Strange, r.Skipped = nil, nil, nil, 0 }

// Merge adds other remarks.
func (r *Remarks) Merge(o *Remarks) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Skipped += o.Skipped
	for into, from := range map[*map[string]int64]map[string]int64{&r.Unseen: o.Unseen, &r.Far: o.Far, &r.Strange: o.Strange} {
		for name, n := range from {
			count(into, name, n)
		}
	}
}

// Notes words the remarks for the user.
func (r *Remarks) Notes(e *Encoder) (notes []string) {
	add := func(counts map[string]int64, format string) {
		var total int64
		for _, n := range counts {
			total += n
		}
		values := fmt.Sprintf("%d values", total)
		if total == 1 {
			values = "1 value"
		}
		if total > 0 {
			notes = append(notes, fmt.Sprintf(format, values, List(slices.Sorted(maps.Keys(counts)))))
		}
	}
	if slices.ContainsFunc(e.Columns, func(c Column) bool { return c.Pooled && r.Unseen[c.Name] > 0 }) {
		add(r.Unseen, "%s of unseen or rare categories counted as "+OtherLevel+", or were ignored where there is no such pool, in %s")
	} else {
		add(r.Unseen, "ignored %s of unseen categories, which the training data did not have, in %s")
	}
	add(r.Strange, "ignored %s of unseen keys, which the training data did not have: %s")
	add(r.Far, "warning: found %s far outside the training range, in %s; check the units, and the names of the columns")
	if r.Skipped > 0 {
		notes = append(notes, SkippedNote(r.Skipped, e.label))
	}
	return notes
}
