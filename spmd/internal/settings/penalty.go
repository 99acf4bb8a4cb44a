package settings

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
)

// A Penalty is the strength of a ridge or lasso term. It is Value, or with OverN,
// Value divided by the total weight of the rows.
type Penalty struct {
	Value float64
	OverN bool
}

// ParsePenalty reads a number such as 0.001, or X/n such as 1/n.
func ParsePenalty(text string) (*Penalty, error) {
	compact := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	number, overN := strings.CutSuffix(compact, "/n")
	value, err := strconv.ParseFloat(number, 64)
	if err != nil || !finiteAndNotNegative(value) {
		return nil, fmt.Errorf("%q is not a penalty; give a number from 0 up, such as 0.001 or 1/n", text)
	}
	return &Penalty{Value: value, OverN: overN}, nil
}

// String returns the text that ParsePenalty reads, or "default" for a nil penalty.
func (p *Penalty) String() string {
	switch {
	case p == nil:
		return "default"
	case p.OverN:
		return fmt.Sprintf("%g/n", p.Value)
	}
	return fmt.Sprint(p.Value)
}

// at returns the penalty for rows whose total weight is n. A nil penalty is 0.
func (p *Penalty) at(n float64) float64 {
	switch {
	case p == nil:
		return 0
	case p.OverN:
		return p.Value / n
	}
	return p.Value
}

// checkPenalties refuses the penalties that a program can set, and ParsePenalty would not give.
func (o *Options) checkPenalties() error {
	const format = "%v is %v; give a finite number from 0 up, such as 0.001"
	switch {
	case !finiteAndNotNegative(o.L2.at(1)):
		return fmt.Errorf(format, option.Field("Options.L2"), o.L2)
	case !finiteAndNotNegative(o.L1.at(1)):
		return fmt.Errorf(format, option.Field("Options.L1"), o.L1)
	case !finiteAndNotNegative(o.GroupL1.at(1)):
		return fmt.Errorf(format, groupL1Field, o.GroupL1)
	}
	return nil
}

func (o *Options) hasL1() bool { return o.L1.at(1) > 0 }

const groupL1Field option.Field = "Options.GroupL1"

func (o *Options) hasGroupL1() bool { return o.GroupL1.at(1) > 0 }

// Ridge returns the L2 penalty. Unless the user gave one, it is 1/n, or 0 beside a lasso or a group lasso.
func (j *Job) Ridge() Penalty {
	switch {
	case j.L2 != nil:
		return *j.L2
	case j.hasL1() || j.hasGroupL1():
		return Penalty{}
	}
	return Penalty{Value: 1, OverN: true}
}

// Lasso returns the L1 penalty.
func (j *Job) Lasso() Penalty {
	if j.L1 == nil {
		return Penalty{}
	}
	return *j.L1
}

// GroupPenalty returns the group lasso's penalty for rows whose total weight is n.
func (j *Job) GroupPenalty(n float64) float64 { return j.GroupL1.at(n) }

// Penalties returns the two penalties for rows whose total weight is n.
func (j *Job) Penalties(n float64) (l2, l1 float64) {
	ridge := j.Ridge()
	return ridge.at(n), j.L1.at(n)
}
