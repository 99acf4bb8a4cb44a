// Package engine reads a rank's place from the environment that a cluster's
// engine gave it: torchrun, Open MPI, a PMI-1 launcher, Slurm or Kubernetes.
package engine

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
)

// A Place is what an engine says about this process. The zero value means that
// no engine started it.
type Place struct {
	Engine     string // as users call it
	Rank, Size int    // Size is 0 if the engine does not tell
	Job        string // equal on all ranks, and unlike that of any job that runs beside it
	OneHost    bool   // all ranks are known to be on this host
	FirstHost  string // where rank 0 is, if the engine tells
	PMI        bool   // the engine serves PMI-1
	// AskPMI tells that only PMI can give Rank and Size.
	AskPMI bool
}

// Port is where rank 0 listens when nothing can tell the others a port. It lies
// below those that systems hand out, and below torchrun's own.
func (p Place) Port() int { return 20000 + int(crc32.ChecksumIEEE([]byte(p.Job))%9000) }

// An Environment is os.Getenv.
type Environment func(name string) string

// Detect returns this process's place. An inner engine inherits an outer one's
// variables, so all fields come from the first family that is present. An error
// means an engine that is seen but not understood, and names its variable.
func Detect(env Environment) (Place, error) {
	for _, family := range []func(Environment) (Place, error){torchrun, openMPI, pmi, srun, kubernetes} {
		if place, err := family(env); place.Engine != "" || err != nil {
			return place, err
		}
	}
	return Place{}, strangers(env)
}

// place reads a rank and a size, if the size is there.
func (env Environment) place(engine, rank, size string, job ...string) (p Place, err error) {
	if env(size) == "" {
		return p, nil
	}
	if p.Size, err = strconv.Atoi(env(size)); err != nil || p.Size < 1 {
		return Place{}, fmt.Errorf("%s=%q is no rank count", size, env(size))
	}
	if p.Rank, err = strconv.Atoi(env(rank)); p.Size > 1 && err != nil || p.Rank < 0 || p.Rank >= p.Size {
		return Place{}, fmt.Errorf("%s=%d, but %s=%q", size, p.Size, rank, env(rank))
	}
	p.Engine = engine
	for _, name := range job {
		if env(name) != "" {
			p.Job += name + "=" + env(name) + " "
		}
	}
	return p, nil
}

func torchrun(env Environment) (Place, error) {
	if env("TORCHELASTIC_RUN_ID") == "" {
		return Place{}, nil
	}
	// The run's id is often "none", but two jobs on a host cannot share the store's port.
	p, err := env.place("torchrun", "RANK", "WORLD_SIZE", "TORCHELASTIC_RUN_ID", "MASTER_PORT")
	p.OneHost, p.FirstHost = env("LOCAL_WORLD_SIZE") == env("WORLD_SIZE"), env("MASTER_ADDR")
	return p, err
}

func openMPI(env Environment) (Place, error) {
	// Version 4's namespace has only 16 bits that vary; the last variable is random.
	p, err := env.place("mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "PMIX_NAMESPACE", "OMPI_MCA_orte_precondition_transports")
	p.OneHost = env("OMPI_COMM_WORLD_LOCAL_SIZE") == env("OMPI_COMM_WORLD_SIZE")
	return p, err
}

func pmi(env Environment) (Place, error) {
	p, err := env.place("mpiexec", "PMI_RANK", "PMI_SIZE")
	byPort := env("PMI_PORT") != "" && env("PMI_ID") != ""
	if p.Engine == "" && err == nil && byPort {
		p = Place{Engine: "mpiexec", AskPMI: true}
	}
	p.PMI = byPort || env("PMI_FD") != ""
	p.OneHost = LocalRanks(env) == p.Size
	// Slurm sets these variables too, with or without a server behind them.
	if step, _ := srun(env); step.Engine != "" && LocalRanks(env) < 0 && step.Size == p.Size && step.Rank == p.Rank {
		step.PMI = p.PMI
		return step, nil
	}
	return p, err
}

// LocalRanks returns how many ranks mpiexec started on this host, or -1.
func LocalRanks(env Environment) int {
	n, _ := strconv.Atoi(env("MPI_LOCALNRANKS"))
	return cmp.Or(n, -1)
}

// firstSpecialStep is the lowest of the numbers that Slurm gives to a batch
// script, an interactive shell and the like, each of which is one process.
const firstSpecialStep = 0xfffffff0

func srun(env Environment) (Place, error) {
	if step, _ := strconv.ParseUint(env("SLURM_STEP_ID"), 10, 32); step >= firstSpecialStep {
		return Place{}, nil
	}
	p, err := env.place("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_CLUSTER_NAME", "SLURM_JOB_ID", "SLURM_STEP_ID")
	if nodes := env("SLURM_STEP_NODELIST"); nodes != "" && p.Size > 1 {
		if p.FirstHost, p.OneHost, err = firstNode(nodes); err != nil {
			return Place{}, fmt.Errorf("SLURM_STEP_NODELIST=%q %w", nodes, err)
		}
	}
	p.OneHost = p.OneHost || env("SLURM_STEP_NUM_NODES") == "1"
	return p, err
}

func kubernetes(env Environment) (Place, error) {
	index := env("JOB_COMPLETION_INDEX")
	if index == "" {
		return Place{}, nil
	}
	rank, err := strconv.Atoi(index)
	if err != nil || rank < 0 {
		return Place{}, fmt.Errorf("JOB_COMPLETION_INDEX=%q is no rank", index)
	}
	// A pod's host name is the Job's name and the index.
	job, named := strings.CutSuffix(env("HOSTNAME"), "-"+index)
	if !named {
		job = ""
	}
	return Place{Engine: "Kubernetes", Rank: rank, Job: job}, nil
}

// strangers looks for the marks of launchers that say too little.
func strangers(env Environment) error {
	sizes := []string{"MV2_COMM_WORLD_SIZE", "JSM_NAMESPACE_SIZE", "FLUX_JOB_SIZE"}
	if env("RANK") != "" && env("MASTER_ADDR") != "" {
		sizes = append(sizes, "WORLD_SIZE")
	}
	for _, name := range sizes {
		if n, _ := strconv.Atoi(env(name)); n > 1 {
			return fmt.Errorf("%s=%d", name, n)
		} else if n == 1 {
			return nil
		}
	}
	for _, name := range []string{"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_FD", "PMI_PORT", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE"} {
		if env(name) != "" {
			return fmt.Errorf("%s=%s", name, env(name))
		}
	}
	// A batch script is always task 0.
	if n, _ := strconv.Atoi(env("SLURM_PROCID")); n > 0 && env("SLURM_STEP_NUM_TASKS") == "" {
		return fmt.Errorf("SLURM_PROCID=%d", n)
	}
	return nil
}
