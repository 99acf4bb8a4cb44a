package engine

import (
	"fmt"
	"strings"
	"testing"
)

func environment(text string) Environment {
	values := map[string]string{}
	for setting := range strings.FieldsSeq(text) {
		name, value, _ := strings.Cut(setting, "=")
		values[name] = value
	}
	return func(name string) string { return values[name] }
}

func TestDetect(t *testing.T) {
	const (
		batch = "SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_JOB_ID=7 "
		step  = "SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 SLURM_STEP_NODELIST=n[08-09] SLURM_STEP_ID=0 "
		hydra = "PMI_RANK=3 PMI_SIZE=6 PMI_FD=9 MPI_LOCALNRANKS=3 "
		ompi  = "OMPI_COMM_WORLD_RANK=4 OMPI_COMM_WORLD_SIZE=5 OMPI_COMM_WORLD_LOCAL_SIZE=5 "
		torch = "TORCHELASTIC_RUN_ID=none RANK=6 WORLD_SIZE=8 LOCAL_WORLD_SIZE=4 MASTER_ADDR=gpu1 "
		pod   = "JOB_COMPLETION_INDEX=2 "
	)
	for env, want := range map[string]string{
		"":                    "none",
		batch:                 "none",
		"RANK=1 WORLD_SIZE=4": "none",
		"SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 SLURM_STEP_ID=4294967290": "none",

		pod:                                     "Kubernetes 2/0 at",
		pod + step:                              "srun 1/2 at n08",
		step + "SLURM_STEP_NODELIST=n1":         "srun 1/2 at n1 alone",
		step + "PMI_RANK=1 PMI_SIZE=2 PMI_FD=5": "srun 1/2 at n08 pmi",
		step + "PMI_RANK=1 PMI_SIZE=2":          "srun 1/2 at n08",
		step + hydra:                            "mpiexec 3/6 at pmi",
		step + "PMI_PORT=h:1 PMI_ID=0":          "mpiexec 0/0 at pmi",
		step + hydra + ompi:                     "mpirun 4/5 at alone",
		step + hydra + ompi + torch:             "torchrun 6/8 at gpu1",

		"OMPI_COMM_WORLD_SIZE=4":            `OMPI_COMM_WORLD_SIZE=4, but OMPI_COMM_WORLD_RANK=""`,
		step + "PMI_RANK=2 PMI_SIZE=2":      `PMI_SIZE=2, but PMI_RANK="2"`,
		"PMI_SIZE=many":                     `PMI_SIZE="many" is no rank count`,
		step + "SLURM_STEP_NODELIST=n[1":    `SLURM_STEP_NODELIST="n[1" ` + errNodeList.Error(),
		"PMIX_RANK=0":                       "PMIX_RANK=0",
		"SLURM_PROCID=3":                    "SLURM_PROCID=3",
		"RANK=0 WORLD_SIZE=2 MASTER_ADDR=a": "WORLD_SIZE=2",
	} {
		got := "none"
		if p, err := Detect(environment(env)); err != nil {
			got = err.Error()
		} else if p.Engine != "" {
			got = strings.TrimSpace(fmt.Sprintf("%s %d/%d at %s", p.Engine, p.Rank, p.Size, p.FirstHost))
			if p.OneHost {
				got += " alone"
			}
			if p.PMI {
				got += " pmi"
			}
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", env, got, want)
		}
	}
}

func TestFirstNode(t *testing.T) {
	for list, want := range map[string]string{
		"n[008-011,20],gpu3":   "n008 false <nil>",
		"gpu3,n[1-2]":          "gpu3 false <nil>",
		"rack[1-2]n[07-12]-ib": "rack1n07-ib false <nil>",
		"n[5,9]":               "n5 false <nil>",
		"n[05]":                "n05 true <nil>",
		"login-1.site":         "login-1.site true <nil>",
	} {
		if name, only, err := firstNode(list); fmt.Sprint(name, " ", only, " ", err) != want {
			t.Errorf("%s: got %s %v %v, want %s", list, name, only, err, want)
		}
	}
	for _, list := range []string{"", ",a", "n[", "n[]", "n[a-b]", "n[1-]", "n]", "a b"} {
		if name, _, err := firstNode(list); err == nil {
			t.Errorf("%q gave %q", list, name)
		}
	}
}

// A name is itself a list of one, and later nodes do not change it.
func FuzzNodeList(f *testing.F) {
	f.Add("r[1-2]n[008-011,20],gpu3")
	f.Fuzz(func(t *testing.T, list string) {
		name, _, err := firstNode(list)
		if err != nil {
			return
		}
		again, only, _ := firstNode(name)
		longer, alone, _ := firstNode(list + ",z")
		if again != name || !only || longer != name || alone {
			t.Fatalf("%q gave %q, then %q and %q", list, name, again, longer)
		}
	})
}
