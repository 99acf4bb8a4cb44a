package fit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// constrain gives a problem's columns the penalty factors and the bounds that the job's rules ask for.
// All ranks call it. It takes no round unless there are rules.
func constrain(ctx context.Context, comm *collective.Comm, rules settings.Rules, data *input.Data, posed *objective.Problem) (
	notes []string, _ error) {
	factors, err := assign(ctx, comm, data, rules.Factors)
	if err != nil {
		return nil, err
	}
	lower, err := assign(ctx, comm, data, rules.Lower)
	if err != nil {
		return nil, err
	}
	upper, err := assign(ctx, comm, data, rules.Upper)
	if err != nil {
		return nil, err
	}
	posed.PenaltyFactors = factors.values(1)
	posed.Lower = lower.values(math.Inf(-1))
	posed.Upper = upper.values(math.Inf(1))
	if lower != nil && upper != nil {
		if err := checkNotCrossed(ctx, comm, data.Shard, lower, upper); err != nil {
			return nil, err
		}
	}
	return absentFeatureNotes(data, rules), nil
}

// An assignment tells which rule counts for each of this rank's columns. It is nil if there are no rules.
type assignment struct {
	rules []selection
	// byColumn has a position in rules, or -1.
	byColumn []int32
}

// assign gives each column the narrowest of the rules that name it. All ranks call it.
func assign(ctx context.Context, comm *collective.Comm, data *input.Data, rules []settings.Rule) (*assignment, error) {
	if len(rules) == 0 {
		return nil, nil
	}
	selections, err := selectFeatures(ctx, comm, data, rules)
	if err != nil {
		return nil, err
	}
	pieces := cutIntoPieces(selections)
	if err := checkNoTies(pieces, selections); err != nil {
		return nil, err
	}
	shard := data.Shard
	a := &assignment{rules: selections, byColumn: slices.Repeat([]int32{-1}, len(shard.Columns))}
	for _, p := range pieces {
		first, end := within(shard.Indices, p.Span)
		for _, column := range shard.Columns[first:end] {
			a.byColumn[column] = p.rule
		}
	}
	return a, nil
}

// A piece is one span of a rule, with the width of the whole rule.
type piece struct {
	dataset.Span
	rule  int32
	width float64
}

// cutIntoPieces returns the spans of the widest rules first, and those of equally wide rules by their first index.
func cutIntoPieces(selections []selection) (pieces []piece) {
	for k, s := range selections {
		width := s.width()
		for _, span := range s.spans {
			pieces = append(pieces, piece{Span: span, rule: int32(k), width: width})
		}
	}
	slices.SortStableFunc(pieces, func(a, b piece) int { return cmp.Or(cmp.Compare(b.width, a.width), cmp.Compare(a.First, b.First)) })
	return pieces
}

// checkNoTies refuses equally wide rules that give a feature different values.
func checkNoTies(pieces []piece, selections []selection) error {
	if len(pieces) == 0 { // the rules name only terms that have no features
		return nil
	}
	furthest := pieces[0] // of the pieces so far that have its width
	for _, p := range pieces[1:] {
		a, b := selections[furthest.rule].Rule, selections[p.rule].Rule
		if p.width == furthest.width && p.First <= furthest.Last && a.Value != b.Value {
			return fmt.Errorf("%v, and %v, and both name the same feature; keep one", a, b)
		}
		if p.width != furthest.width || p.Last > furthest.Last {
			furthest = p
		}
	}
	return nil
}

// values returns each column's value, which is usual where no rule names the column. It
// returns nil if all rules give the usual value, since more solvers take such a problem.
func (a *assignment) values(usual float64) []float64 {
	if a == nil || !slices.ContainsFunc(a.rules, func(s selection) bool { return s.Value != usual }) {
		return nil
	}
	values := make([]float64, len(a.byColumn))
	for j, rule := range a.byColumn {
		values[j] = usual
		if rule >= 0 {
			values[j] = a.rules[rule].Value
		}
	}
	return values
}

// checkNotCrossed fails on all ranks if any has a column whose lower bound is above its upper one.
func checkNotCrossed(ctx context.Context, comm *collective.Comm, shard *load.Shard, lower, upper *assignment) error {
	var mine string
	for _, j := range shard.Columns {
		below, above := lower.byColumn[j], upper.byColumn[j]
		if below >= 0 && above >= 0 && lower.rules[below].Value > upper.rules[above].Value {
			mine = settings.CrossedBounds(lower.rules[below].Rule, upper.rules[above].Rule).Error()
			break
		}
	}
	byRank, err := load.Share(ctx, comm, mine)
	failure := cmp.Or(byRank...)
	if err != nil || failure == "" {
		return err
	}
	return errors.New(failure)
}

// absentFeatureNotes warns that a bound which excludes 0 does not reach the features that the solver never sees.
func absentFeatureNotes(data *input.Data, rules settings.Rules) []string {
	named := uint64(data.MatrixColumns)
	if data.Encoder != nil {
		named = data.Encoder.Named()
	}
	excludesZero := slices.ContainsFunc(rules.Lower, func(r settings.Rule) bool { return r.Value > 0 }) ||
		slices.ContainsFunc(rules.Upper, func(r settings.Rule) bool { return r.Value < 0 })
	if !excludesZero || uint64(data.Shard.Features) >= named {
		return nil
	}
	return []string{"warning: some features are 0 in every training row; the model has no weight for them, whatever their bounds"}
}

// groupColumns returns the group of each column: the features of a table's column or term have the same. It
// returns nil where each column is a group of its own, which in a multinomial model holds all its classes.
func groupColumns(data *input.Data) (groups []int32, notes []string, _ error) {
	const field option.Field = "Options.GroupL1"
	switch {
	case data.Task.Loss.Multiclass:
		return nil, nil, nil
	case data.Encoder == nil:
		return nil, []string{fmt.Sprintf("these rows have no columns to group their features by, so %v acts as %v does",
			field, option.Field("Options.L1"))}, nil
	}
	shard := data.Shard
	byIndex, err := dataset.NewSelector(data.Encoder).Groups(shard.Indices)
	if err != nil {
		return nil, nil, fmt.Errorf("%v %w", field, err)
	}
	groups = make([]int32, len(shard.Columns))
	for k, column := range shard.Columns {
		groups[column] = byIndex[k]
	}
	return groups, nil, nil
}
