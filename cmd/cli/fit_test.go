package cli

import (
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/spmd/job"
)

// parseTrain reads train's arguments.
func parseTrain(t *testing.T, args []string) job.Options {
	flags := defaultTrainFlags()
	var options job.Options
	cmd := &cobra.Command{SilenceUsage: true, RunE: func(_ *cobra.Command, data []string) (err error) {
		options, err = flags.jobOptions(data)
		return err
	}}
	declare(cmd, slices.Concat(flags.problemFlags(), flags.runFlags())...)
	cmd.SetArgs(args)
	if err := cmd.Execute(); err != nil {
		t.Fatal(err)
	}
	return options
}

func TestTheCommandOfAFitGivesTheOptionsBack(t *testing.T) {
	want := parseTrain(t, []string{
		"my data.csv", "$(b).csv", "--label", "it's", "--ignore", `"a,b","say ""c""",*`, "--weight", "w;x", "--missing", "-1,?",
		"--cross", "a b:`c`.hats3", "--spline", "x=4", "--reference", "city=A,B=C", "--label-map", `"a=b"=<c>`, "--class-weight", `"x,y"=2`,
		"--class-weight", "balanced", "--positive", "-1", "--l2", "3/n", "--penalty-factor", `"a,b",spline(x)=line=0.5`, "--lower", "x=-inf",
		"--intercept=false", "--standardize", "--validate", "v,1.csv", "--separator", "tab", "--skip-lines", "0", "--no-header",
		"--seed", "0", "--tol", "1e-3", "--max-passes", "7", "--solver", "prox-newton", "--shard", "local", "--threads", "1", "--min-count", "3",
		"--init", "~old", "--model-format", "binary", "--std-errors", "robust", "--network", "slow", "-o", "#out",
	})
	line := strings.TrimPrefix(job.Command(want, 1), "ringopt train ")
	words, err := exec.Command("sh", "-c", `printf '%s\0' `+line).Output()
	if err != nil {
		t.Fatal(err)
	}
	got := parseTrain(t, strings.Split(strings.TrimSuffix(string(words), "\x00"), "\x00"))
	got.Columns.Missing = slices.Compact(got.Columns.Missing)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s gives\n%+v, want\n%+v", line, got, want)
	}
}
