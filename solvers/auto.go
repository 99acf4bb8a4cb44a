package solvers

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/grouplasso"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/saga"
	"github.com/ringopt/ringopt/solvers/internal/sdca"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Auto is the name that leaves the choice of method to [Select]. So does an empty name.
const Auto = "auto"

func isAuto(name string) bool { return name == Auto || name == "" }

// A candidate is a method that Auto may pick.
type candidate struct {
	method.Method
	// suits, if set, tells whether the method is worth a look for a problem on so many ranks.
	suits func(problem objective.Problem, ranks int) bool
	// wins, if set, settles whether it beats the next candidate, and may take a round.
	wins func(ctx context.Context, comm *collective.Comm, problem objective.Problem, threads int) (bool, error)
}

// A roundPrice tells how freely a method may take rounds.
type roundPrice int

const (
	cheapRounds    roundPrice = iota
	rationedRounds            // by a small budget
	dearRounds                // on slow links
)

func priceOfRounds(comm *collective.Comm, options method.Options) roundPrice {
	switch {
	case comm.Size() > 1 && comm.SlowLinks():
		return dearRounds
	case comm.Size() > 1 && options.MaxRounds > 0 && options.MaxRounds < tuning.ManyRounds:
		return rationedRounds
	}
	return cheapRounds
}

// candidates is Auto's rule, fastest first. The last has every setting that the others have. The
// price of rounds has no bearing on that one, nor on whether some candidate can spread its weights.
func candidates(problem objective.Problem, price roundPrice) []candidate {
	if problem.GroupL1 > 0 {
		return []candidate{{Method: grouplasso.Method}}
	}
	return append([]candidate{{Method: exactNewton, suits: exactSuits, wins: exactWins}}, iterativeCandidates(problem, price)...)
}

// iterativeCandidates is the rule where the products of all columns, or of all rows, cost too much.
func iterativeCandidates(problem objective.Problem, price roundPrice) []candidate {
	switch {
	case problem.HasBounds() || problem.L1 > 0 && problem.PenaltyFactors != nil:
		return []candidate{{Method: proxnewton.Method}}
	case problem.L1 > 0:
		return []candidate{{Method: proxnewton.Method}, {Method: saga.PlusPlus}}
	case problem.PenaltyFactors != nil:
		return []candidate{{Method: proxnewton.Method, suits: hasUnpenalisedInOneBlock}, {Method: bet.Newton}, {Method: bet.LBFGS}}
	case price == dearRounds:
		return []candidate{{Method: bet.DANE, suits: daneSuits, wins: daneWins}, {Method: bet.Newton}, {Method: bet.LBFGS}}
	case price == rationedRounds:
		return []candidate{{Method: bet.Newton}, {Method: bet.LBFGS}}
	}
	// On several ranks, dual ascent takes many rounds in each pass.
	return []candidate{{Method: sdca.Method, suits: dualSuits, wins: dualWins}, {Method: bet.Newton}, {Method: bet.LBFGS}}
}

// hasUnpenalisedInOneBlock reports whether a column has a factor of 0, and all fit in a Hessian's block. Unpenalised
// columns may separate some rows, and prox-newton's damped Hessian copes best with that. On w8a with 150 of
// them, it took 91 passes and bet-newton 1,136.
func hasUnpenalisedInOneBlock(problem objective.Problem, _ int) bool {
	return !problem.IsSpread() && problem.Columns() <= tuning.MaxBlock && slices.Contains(problem.PenaltyFactors, 0)
}

// A Selection is the method that is to solve a problem.
type Selection struct {
	Method method.Method
	// Note is for the user. It says how their options bore on Auto's choice, or is empty.
	Note string
}

// Select returns the method of that name, if it takes the problem and the options' Settings.
//
// For [Auto] it returns the fastest method, going by the problem's shape and penalty, by MaxRounds
// and by [collective.Comm.SlowLinks], that takes the Settings and the BatchRows. An option that
// the fastest of all takes therefore does not change the choice. A group lasso whose groups are single
// weights gets the method of an L1 penalty.
//
// Every rank calls Select with its shard and its Threads, and all get the same method. It
// takes at most three rounds.
func Select(
	ctx context.Context, comm *collective.Comm, name string, problem objective.Problem, options method.Options,
) (Selection, error) {
	checked, err := Check(name, problem, options.Settings)
	if err != nil || !isAuto(name) {
		return Selection{Method: checked}, err
	}
	problem = problem.WithLoneGroupsAsL1()
	rule := candidates(problem, priceOfRounds(comm, options))
	var lacked []string // the options that faster candidates do not take
	for _, c := range rule {
		if c.Accepts(problem) != nil || c.suits != nil && !c.suits(problem, comm.Size()) {
			continue
		}
		if c.wins != nil {
			wins, err := c.wins(ctx, comm, problem, options.Threads)
			if err != nil {
				return Selection{}, err
			}
			if !wins {
				continue
			}
		}
		missing := missingOptions(c.Method, options.Settings, needsBatches(rule, options))
		if len(missing) > 0 {
			lacked = missing
			continue
		}
		m, _ := lookUp(c.Name)
		return Selection{Method: m, Note: noteOn(m, lacked, options.BatchRows)}, nil
	}
	return Selection{Method: checked}, nil
}

// Fastest is [Select] for [Auto] with no settings.
func Fastest(ctx context.Context, comm *collective.Comm, problem objective.Problem, threads int) (method.Method, error) {
	selection, err := Select(ctx, comm, Auto, problem, method.Options{Threads: threads})
	return selection.Method, err
}

// SpreadFrom returns the number of sparse columns from which a problem on several ranks should
// have its weights spread. That is the largest int if the method of that name needs them whole.
// Like [Check], it does not look at the problem's rows.
func SpreadFrom(name string, problem objective.Problem, options method.Options) int {
	if problem.GroupL1 > 0 && problem.Groups != nil {
		return math.MaxInt // a group must lie on one rank
	}
	rule := candidates(problem, cheapRounds)
	if !isAuto(name) {
		m, _ := lookUp(name)
		rule = []candidate{{Method: m}}
	}
	for _, c := range rule {
		takesOptions := len(missingOptions(c.Method, options.Settings, needsBatches(rule, options))) == 0
		if c.Has(method.SpreadWeights) && c.Accepts(problem) == nil && takesOptions {
			return tuning.SpreadColumns(problem.Outputs())
		}
	}
	return math.MaxInt
}

// needsBatches reports whether the user gave a batch size that some candidate takes.
func needsBatches(rule []candidate, options method.Options) bool {
	return options.BatchRows > 0 && slices.ContainsFunc(rule, func(c candidate) bool { return c.TakesBatchRows })
}

// checkAuto returns the last candidate, and an error unless some candidate takes both the problem and the settings.
func checkAuto(problem objective.Problem, settings map[string]string) (method.Method, error) {
	rule := candidates(problem, cheapRounds)
	lastResort, _ := lookUp(rule[len(rule)-1].Name)
	var refusal error
	for _, c := range rule {
		if c.Accepts(problem) != nil {
			continue
		}
		refusal = c.Check(settings)
		if refusal == nil {
			return lastResort, nil
		}
	}
	if refusal == nil {
		return method.Method{}, lastResort.Accepts(problem)
	}
	return lastResort, refusal
}

const batchRowsOption = option.Field("Options.BatchRows")

// missingOptions names the user's options that a method does not take.
func missingOptions(m method.Method, settings map[string]string, needsBatches bool) (missing []string) {
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if m.Check(map[string]string{key: settings[key]}) != nil {
			missing = append(missing, key+"="+settings[key])
		}
	}
	if needsBatches && !m.TakesBatchRows {
		missing = append(missing, batchRowsOption.String())
	}
	return missing
}

func noteOn(m method.Method, lacked []string, batchRows int) string {
	var notes []string
	if len(lacked) > 0 {
		notes = append(notes, fmt.Sprintf("%s runs %s, its first choice among the solvers that take %s",
			Auto, m.Name, strings.Join(lacked, " and ")))
	}
	if batchRows > 0 && !m.TakesBatchRows {
		notes = append(notes, fmt.Sprintf("%v has no effect, because %s takes no batches", batchRowsOption, m.Name))
	}
	return strings.Join(notes, "; ")
}
