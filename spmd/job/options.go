package job

import "github.com/ringopt/ringopt/spmd/internal/settings"

// Options describe a training job. Only Data, or Rows, is required. The main fields are:
//
//   - the data: Data, Validate, Rows, Holdout, LabelMap, Syntax, Columns, Standardize, ShardLocal
//   - the objective: Loss, Positive, L2, L1, GroupL1, Unpenalized, PenaltyFactors, Lower, Upper, NoIntercept,
//     HuberDelta, Epsilon, Power, Theta, Quantile, ClassWeights, StdErrors
//   - the solver: Solver, Settings, Tolerance, MaxPasses, MaxRounds, MaxTime, BatchRows, Seed
//   - rank 0's files: Output, Trace, Init, Checkpoint, CheckpointEvery
//   - this rank alone: Threads, Interrupted, OnLoad, OnProgress, OnBatch, OnWarning, OnModel
//
// All ranks must give the same values in the first three groups, except for Rows. The method
// Check reports what is wrong with the options, without looking at any file.
//
// [settings.Options] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.Options
type Options = settings.Options

// Rows are training data in memory: a gonum Matrix, or Values, dense or with Indices; Labels or
// Words; and optional Weights, Offsets and Clusters.
//
// [settings.Rows] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.Rows
type Rows = settings.Rows

// A Penalty is the strength of a ridge or lasso term. It is Value, or with OverN, Value divided
// by the total weight of the rows.
//
// [settings.Penalty] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.Penalty
type Penalty = settings.Penalty

// ParsePenalty reads a number such as 0.001, or X/n such as 1/n.
func ParsePenalty(text string) (*Penalty, error) { return settings.ParsePenalty(text) }

// ClassWeights multiply the weights of each class's rows. They are Balanced, or given ByLabel, or both.
//
// [settings.ClassWeights] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.ClassWeights
type ClassWeights = settings.ClassWeights

// ParseClassWeights reads items that are "balanced", or pairs such as "spam=5".
func ParseClassWeights(items []string) (ClassWeights, error) {
	return settings.ParseClassWeights(items)
}

// A Search describes a run of [CrossValidate]. Its zero value asks for five folds and a ridge path
// of fifty steps.
//
// [settings.Search] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.Search
type Search = settings.Search
