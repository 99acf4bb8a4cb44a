package cli

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/job"
)

// summaryLine returns one line of a summary: a heading, and then text in a fixed column.
func summaryLine(heading, format string, args ...any) string {
	return fmt.Sprintf("%-11s %s\n", heading, fmt.Sprintf(format, args...))
}

// describeSummary returns what train prints when it ends.
func describeSummary(s *job.Summary) string {
	text := ""
	if s.Label != "" {
		text += summaryLine("input", "%s; the label is column %s", s.Input, s.Label)
	}
	text += summaryLine("data", "%s", describeSize(s.Rows, int64(s.Features), s.Nonzeros))
	text += summaryLine("problem", "%s", describeProblem(s))
	text += summaryLine("solver", "%s on %s, %s kernels", s.Solver, describeRanks(s), s.Kernels)
	if s.NetworkClass != "" {
		text += summaryLine("network", "%s", describeNetwork(s))
	}
	if s.Resumed {
		text += summaryLine("resumed", "from a checkpoint; the costs are those since then")
	}
	text += summaryLine(string(s.Status), "%s", s.Reason)
	switch {
	case s.ProgressiveLoss != nil:
		text += summaryLine("progressive", "loss %.6g, on the later rows before they were learned from", *s.ProgressiveLoss)
	case s.Gap != nil:
		text += summaryLine("objective", "%.10g, certified gap %.2g", *s.Objective, *s.Gap)
	case s.Objective != nil:
		text += summaryLine("objective", "%.10g, with no certified gap", *s.Objective)
	}
	text += describeStatistics(s)
	text += summaryLine("cost", "%.1f passes, %s, %s sent; %s to load, %s to solve, %s of memory",
		s.Passes, words.Count(s.Rounds, "round"), room.Format(s.BytesSent),
		words.Seconds(s.LoadSeconds), words.Seconds(s.SolveSeconds), room.Format(s.PeakRSSBytes))
	if s.SpilledBytes > 0 {
		text += summaryLine("disk", "%s at most, %.1f passes over it", room.Format(s.SpilledBytes), s.DiskPasses)
	}
	if s.Metrics != nil {
		fitted, constant := cmp.Or(s.WeightedMetrics, s.Metrics), cmp.Or(s.WeightedBaseline, s.Baseline)
		text += summaryLine("held out", "%s on %s", describeMetrics(fitted), describeScoredRows(fitted))
		text += summaryLine("constant", "%s", describeMetrics(constant))
	}
	return text + summaryLine("model", "%s, %s", s.Path, words.Count(int64(s.NonzeroWeights), "nonzero weight"))
}

// describeStatistics returns the lines about the deviance and the standard errors, where there are any.
func describeStatistics(s *job.Summary) (text string) {
	if s.Deviance != nil && s.NullDeviance != nil {
		line := fmt.Sprintf("%.8g, null deviance %.8g", *s.Deviance, *s.NullDeviance)
		if s.Dispersion != nil && *s.Dispersion != 1 {
			line += fmt.Sprintf(", dispersion %.6g", *s.Dispersion)
		}
		if s.AIC != nil {
			line += fmt.Sprintf(", AIC %.8g", *s.AIC)
		}
		text += summaryLine("deviance", "%s", line)
	}
	if s.StdErrors != "" {
		kind := s.StdErrors
		if s.Clusters > 0 {
			kind += ", in " + words.Count(s.Clusters, "cluster")
		}
		text += summaryLine("std errors", "%s; coef --table prints them", kind)
	}
	return text
}

func describeScoredRows(m *job.Metrics) string {
	if m.Weight > 0 {
		return fmt.Sprintf("%s, weighted to a total of %.10g", words.Count(m.Rows, "row"), m.Weight)
	}
	return words.Count(m.Rows, "row")
}

func describeSize(rows, features, nonzeros int64) string {
	return words.Count(rows, "row") + ", " + words.Count(features, "feature") + ", " + words.Count(nonzeros, "nonzero")
}

func describeProblem(s *job.Summary) string {
	text := s.Loss + " loss"
	if s.Positive != "" {
		text += " with positive class " + s.Positive
	}
	if s.Classes != nil {
		text += fmt.Sprintf(" with %d classes", len(s.Classes))
	}
	if s.Width != 0 {
		text += fmt.Sprintf(" of %s %.4g", parameterName(s.Loss), s.Width)
	}
	text += fmt.Sprintf(", l2 %.4g", s.L2)
	if s.L1 > 0 {
		text += fmt.Sprintf(", l1 %.4g", s.L1)
	}
	if s.GroupL1 > 0 {
		text += fmt.Sprintf(", group l1 %.4g", s.GroupL1)
	}
	if s.Standardized {
		text += ", standardized"
	}
	if !s.Intercept {
		text += ", no intercept"
	}
	return text
}

// parameterName returns the word for a loss's parameter.
func parameterName(lossName string) string {
	l, err := loss.Named(lossName)
	if err != nil || l.Parameter == nil {
		return "width"
	}
	return l.Parameter.Name
}

func describeRanks(s *job.Summary) string {
	text := words.Count(int64(s.Ranks), "rank") + " of " + words.Count(int64(s.Threads), "thread")
	if s.Ranks > 1 {
		text += " over " + s.Transport
	}
	return text
}

// describeNetwork says what auto knew of the network, and how to tell it the same again.
func describeNetwork(s *job.Summary) string {
	if s.LatencySeconds == 0 {
		return s.NetworkClass + ", as given"
	}
	return fmt.Sprintf("%s, measured at %.3f ms a message; --network %[1]s repeats this run",
		s.NetworkClass, 1000*s.LatencySeconds)
}

// A figure is one metric, ready to print.
type figure struct{ name, value string }

// figures lists the metrics that m holds.
func figures(m *job.Metrics) []figure {
	var list []figure
	add := func(name, format string, value float64) {
		text := fmt.Sprintf(format, value)
		if math.IsNaN(value) {
			text = "undefined"
		}
		list = append(list, figure{name, text})
	}
	if m.Classification != nil {
		add("accuracy", "%.4f", m.Classification.Accuracy)
		add("log loss", "%.4f", m.Classification.LogLoss)
		add("AUC", "%.4f", m.Classification.AUC)
		add("AUPRC", "%.4f", m.Classification.AUPRC)
	} else {
		add("RMSE", "%.6g", m.Regression.RMSE)
		add("MAE", "%.6g", m.Regression.MAE)
		add("R2", "%.4f", m.Regression.R2)
	}
	if m.Deviance != nil {
		add("deviance", "%.6g", *m.Deviance)
	}
	if m.Pinball != nil {
		add("pinball", "%.6g", *m.Pinball)
	}
	return list
}

// describeMetrics lists the metrics on one line.
func describeMetrics(m *job.Metrics) string {
	var parts []string
	for _, f := range figures(m) {
		parts = append(parts, f.name+" "+f.value)
	}
	return strings.Join(parts, ", ")
}
