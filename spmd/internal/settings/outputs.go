package settings

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// CheckOutputs refuses an output that cannot be written, that is named twice, or that
// would overwrite one of the inputs. It skips an empty name.
func CheckOutputs(inputs []dataset.File, outputs ...string) error {
	var names []string
	for _, input := range inputs {
		names = append(names, input.Name)
	}
	return atomicfile.CheckOutputs(names, outputs...)
}

// CheckOutputs checks the paths of the model and the trace. The model may replace the one
// that the run starts from, but the trace may not.
func (j *Job) CheckOutputs(inputs []dataset.File) error {
	// A writable model in a read-only folder has no place for a partial one beside it. That would be saved elsewhere.
	partial := j.PartialOutput()
	if partial != "" && atomicfile.IsReadOnly(atomicfile.Check(partial)) {
		partial = ""
	}
	if err := CheckOutputs(inputs, j.Output, partial, j.Trace); err != nil {
		return err
	}
	if j.Continue != "" && !j.KeepCurvature && CheckOutputs([]dataset.File{{Name: j.Continue}}, j.Output) != nil {
		return fmt.Errorf("the new model would replace %s, and its curvature would be lost; add %v, or write to another file",
			j.Continue, keepField)
	}
	return CheckOutputs([]dataset.File{{Name: j.Init}, {Name: j.Continue}}, j.Trace)
}

// PartialOutput is where the model of an incomplete run goes. A device, such as
// /dev/stdout, keeps its name.
func (j *Job) PartialOutput() string {
	if j.Output == "" || atomicfile.IsDevice(j.Output) {
		return j.Output
	}
	return j.Output + summary.PartialSuffix
}
