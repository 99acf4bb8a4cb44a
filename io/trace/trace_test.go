package trace

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestVersion1OpensAndRoundTrips(t *testing.T) {
	steps, err := Load("testdata/version1.jsonl")
	if err != nil || len(steps) != 5 || steps[0].Gap != nil || *steps[4].Objective != 0.4245867617628309 || steps[4].Rounds != 14 {
		t.Fatalf("%+v, %v", steps, err)
	}
	path := filepath.Join(t.TempDir(), "trace")
	if err := Save(path, steps); err != nil {
		t.Fatal(err)
	}
	if back, err := Load(path); err != nil || !reflect.DeepEqual(back, steps) {
		t.Errorf("%+v, %v", back, err)
	}
	for text, cause := range map[string]string{`{"version":2}`: "newer", "1 1:1": ":1: this is not"} {
		os.WriteFile(path, []byte(text), 0o666)
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", text, err)
		}
	}
}
