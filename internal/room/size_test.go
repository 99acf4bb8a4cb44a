package room

import "testing"

func FuzzParseSize(f *testing.F) {
	for text, want := range map[string]int64{
		"60M": 60e6, "1.5 gb": 1.5e9, "2GiB": 2 << 30, "4096": 4096, "": 0, "0": 0, "-1G": 0, "1Gx": 0, "NaN": 0, "G": 0, "1iB": 0,
	} {
		f.Add(text)
		got, _ := ParseSize(text)
		if got != want {
			f.Errorf("%q is %d, not %d", text, got, want)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if (err == nil) != (size > 0) {
			t.Errorf("%q gives %d and %v", text, size, err)
		}
	})
}
