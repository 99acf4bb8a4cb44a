package main

import (
	"slices"
	"strings"
)

// A clock says which part of a job is timed.
type clock int

const (
	solve    clock = iota // from rows in memory to weights
	wholeJob              // from text in the page cache to a model on disk
	loading               // from the file in the page cache to rows in memory
)

// A task is one row of the table.
type task struct {
	name, workload string
	clock          clock
	// label names a table's label. flags state the rest of the problem, but for its penalty.
	label, flags string
	// penalty has train's flags for it. With l1Share, l1 is that share of the least at which all weights are zero.
	penalty string
	l1Share float64
	// search, if set, has the flags of a cv.
	search string

	// peers lists the settings from which tuning starts, the likeliest winner first. Without any, the
	// measure is ringopt's own L2 logistic solve on the same rows, or with countsPasses the passes.
	peers        []setting
	countsPasses bool
	// target is the least ratio beside a peer, and otherwise the most. 0 means none.
	target float64
	// optional rows run only with -all.
	optional bool
}

// tasks returns the rows. Those of one workload are together, so that it is read once.
func tasks() []task {
	return slices.Concat(denseTasks(), sparseTasks(), tableTasks(), ownTasks())
}

const (
	squared     = "--loss squared"
	noIntercept = "--intercept=false"
	lassoPath   = "--l1-ratio 1"
	// This is glmnet's range for wide data. Left to itself, cv would go on to weaker penalties.
	wideLassoPath = "--l1-ratio 1 --min-ratio 0.01"
)

// logisticJob races LIBLINEAR from text to a model.
func logisticJob(workload string, target float64, peers ...setting) task {
	return task{name: "job-" + workload, workload: workload, clock: wholeJob, flags: noIntercept, peers: peers, target: target}
}

// logisticSolve races scikit-learn on the same problem.
func logisticSolve(workload string, peers ...setting) task {
	return task{name: "logistic-" + workload, workload: workload, flags: noIntercept, peers: peers, optional: true}
}

func denseTasks() []task {
	logistic := []setting{{sklearn, "newton-cholesky", 1e-3}, {sklearn, "lbfgs", 1e-3}, {sklearn, "newton-cg", 1e-3}}
	return []task{
		{name: "cv-lasso-tall", workload: "tall", flags: squared, search: lassoPath, target: 10,
			peers: []setting{{sklearn, "gram-cd", 1e-3}, {sklearn, "lars", 0}}},
		{name: "ridge-tall", workload: "tall", flags: squared, target: 1.5,
			peers: []setting{{intelex, "normal-equations", 0}, {sklearn, "cholesky", 0}}},
		logisticJob("tall", 27, setting{liblinear, "0", 3e-3}),
		logisticSolve("tall", logistic...),

		{name: "cv-lasso-fashion", workload: "fashion", flags: squared, search: lassoPath, target: 4,
			peers: []setting{{sklearn, "lars", 0}, {sklearn, "gram-cd", 1e-3}}},
		{name: "cv-ridge-fashion", workload: "fashion", flags: squared, search: "--l1-ratio 0", target: 1,
			peers: []setting{{numpy, "eigenvalues", 0}}},
		{name: "lasso-fashion", workload: "fashion", flags: squared, l1Share: 0.01, target: 3,
			peers: []setting{{sklearn, "gram-cd", 1e-3}, {sklearn, "lars", 0}}},
		logisticJob("fashion", 20, setting{liblinear, "0", 1e-4}),
		logisticSolve("fashion", logistic...),
		{name: "l1-fashion", workload: "fashion", flags: noIntercept, penalty: "--l1 1/n", optional: true,
			peers: []setting{{liblinear, "6", 1e-5}}},
		{name: "classes-fashion10", workload: "fashion10", flags: "--loss multinomial", optional: true,
			peers: []setting{{sklearn, "newton-cg", 1e-5}, {sklearn, "lbfgs", 1e-5}}},

		logisticJob("illcond", 73, setting{liblinear, "0", 1e-4}),
		logisticSolve("illcond", logistic...),
	}
}

func sparseTasks() []task {
	logistic := []setting{{sklearn, "liblinear-dual", 3}, {sklearn, "newton-cg", 1e-5}, {sklearn, "sag", 0.1}}
	path := func(name, workload, flags string, tolerance float64) task {
		return task{name: name, workload: workload, flags: flags, search: wideLassoPath, target: 6,
			peers: []setting{{glmnet, "path", tolerance}}}
	}
	return []task{
		path("cv-lasso-wordnet", "wordnet", squared, 1e-8),
		path("cv-l1-wordnet", "wordnet", "", 1e-8),
		{name: "l1-wordnet", workload: "wordnet", flags: noIntercept, penalty: "--l1 1/n", target: 8,
			peers: []setting{{liblinear, "6", 3e-6}}},
		{name: "hinge-wordnet", workload: "wordnet", flags: "--loss hinge " + noIntercept, target: 8,
			peers: []setting{{liblinear, "3", 1e-3}}},
		logisticJob("wordnet", 6, setting{liblinear, "7", 3}, setting{liblinear, "0", 1e-3}),
		logisticSolve("wordnet", logistic...),
		{name: "classes-wordnet10", workload: "wordnet10", flags: "--loss multinomial", target: 5,
			peers: []setting{{sklearn, "sag", 1e-3}, {sklearn, "newton-cg", 1e-6}}},

		path("cv-lasso-clicks200k", "clicks200k", squared, 3e-4),
		path("cv-l1-clicks200k", "clicks200k", "", 3e-5),
		logisticJob("clicks", 20, setting{liblinear, "0", 1e-4}),
		logisticSolve("clicks", logistic...),
	}
}

// claimsTask fits one of a claims table's three labels, each of which has the name of its loss.
func claimsTask(name, workload, loss, penalty string, target float64, peers ...setting) task {
	others := slices.DeleteFunc(slices.Clone(claimsLabels), func(label string) bool { return label == loss })
	flags := "--loss " + loss + " --exposure exposure --ignore " + strings.Join(others, ",")
	return task{name: name, workload: workload, label: loss, flags: flags, penalty: penalty, target: target, peers: peers}
}

var claimsLabels = []string{"poisson", "gamma", "tweedie"}

func tableTasks() (list []task) {
	for _, workload := range []string{"claims", "claims-large"} {
		smooth := []setting{{glum, "irls-ls", 1e-2}, {glum, "lbfgs", 1e-4}}
		list = append(list,
			claimsTask("poisson-l1-"+workload, workload, "poisson", "--l1 1e-4", 6, setting{glum, "irls-cd", 1e-3}),
			claimsTask("poisson-l2-"+workload, workload, "poisson", "", 6, smooth...))
		for _, loss := range []string{"gamma", "tweedie"} {
			t := claimsTask(loss+"-"+workload, workload, loss, "", 0, smooth...)
			t.optional = workload == "claims-large"
			list = append(list, t)
		}
	}
	for _, workload := range []string{"claims-parquet", "claims-large"} {
		t := claimsTask("load-"+workload, workload, "poisson", "", 0.8, setting{polars, "read", 0})
		t.clock = loading
		list = append(list, t)
	}
	return append(list,
		task{name: "load-genes", workload: "genes", label: "y", clock: loading, target: 1.5, peers: []setting{{polars, "read", 0}}},
		task{name: "cv-lasso-genes", workload: "genes", label: "y", flags: squared, search: wideLassoPath, target: 3,
			peers: []setting{{glmnet, "path", 1e-9}}},
		task{name: "lasso-genes", workload: "genes", label: "y", flags: squared, l1Share: 0.05, target: 3,
			peers: []setting{{glmnet, "path", 1e-9}, {glmnet, "single", 1e-9}}},
		task{name: "panel", workload: "panel", label: "y", flags: squared, penalty: "--l2 0", target: 2,
			peers: []setting{{fixest, "feols", 1e-4}}})
}

// ownTasks are those that no peer finishes.
func ownTasks() []task {
	return []task{
		{name: "l1-clicks", workload: "clicks", penalty: "--l1 1/n", target: 12},
		{name: "l1-clicks200k", workload: "clicks200k", penalty: "--l1 1/n", target: 8},
		{name: "hinge-clicks200k", workload: "clicks200k", flags: "--loss hinge", target: 12},
		{name: "classes100", workload: "classes100", flags: "--loss multinomial", countsPasses: true, target: 80},
		{name: "classes1000", workload: "classes1000", flags: "--loss multinomial", countsPasses: true, optional: true},
	}
}

// problemFlags returns the flags that every command of the task has.
func (t task) problemFlags() []string {
	if t.label == "" {
		return strings.Fields(t.flags)
	}
	return append([]string{"--label", t.label}, strings.Fields(t.flags)...)
}

// command returns ringopt's arguments, but for the data and an l1Share.
func (t task) command() []string {
	switch {
	case t.search != "":
		return slices.Concat([]string{"cv"}, t.problemFlags(), strings.Fields(t.search))
	case t.clock == loading:
		return slices.Concat([]string{"train"}, t.problemFlags(), []string{"--max-time", "1ns"})
	}
	return slices.Concat([]string{"train"}, t.problemFlags(), strings.Fields(t.penalty))
}
