package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/storage/storagetest"
)

func setenv(t *testing.T, variables ...string) {
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}

func serveS3(t *testing.T, handler http.HandlerFunc) {
	setenv(t, storagetest.Env(storagetest.Serve(t, handler))...)
}

func serveWeb(t *testing.T, handler http.Handler) string {
	address, trust := storagetest.ServeTLS(t, handler)
	setenv(t, trust)
	return address
}

func content(data []byte, etag string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return data
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), storagetest.SecretKey) {
		t.Errorf("got %v, want %q and no secret", err, words)
	}
}

func TestReadsAreRightAndFetchOnce(t *testing.T) {
	data := noise(5 << 20)
	faults := storagetest.NewFaults(content(data, `"1"`), 0.1)
	o, err := lookUp(serveWeb(t, faults) + "/data")
	if err != nil {
		t.Fatal(err)
	}
	var readers sync.WaitGroup
	for seed := range uint64(8) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for range 20 {
				lo := random.IntN(len(data))
				got := make([]byte, random.IntN(100_000))
				n, err := o.ReadAt(got, int64(lo))
				if err != nil && err != io.EOF || !bytes.Equal(got[:n], data[lo:min(lo+len(got), len(data))]) {
					t.Errorf("at %d: %v", lo, err)
				}
			}
		})
	}
	readers.Wait()
	got, err := io.ReadAll(o.Open())
	if err != nil || !bytes.Equal(got, data) || faults.Served.Load() > int64(len(data))*101/100 || faults.Failed.Load() < 5 {
		t.Errorf("%v after %d bytes and %d failures", err, faults.Served.Load(), faults.Failed.Load())
	}
}

func TestReadsOutliveTheCache(t *testing.T) {
	data := noise(100_000)
	name := serveWeb(t, content(data, `"1"`)) + "/data"
	t.Cleanup(func() { cache.broken = false })
	for _, folder := range []string{t.TempDir(), t.TempDir(), "/absent"} {
		t.Setenv("TMPDIR", folder)
		cache.Lock()
		for len(cache.segments) > 0 {
			dropOldestSegment()
		}
		cache.Unlock()
		got, err := ReadFile(name)
		if err != nil || !bytes.Equal(got, data) {
			t.Errorf("with %s: %v", folder, err)
		}
	}
}

func TestAServerWithoutRangesIsResumed(t *testing.T) {
	data := noise(300_000)
	var requests atomic.Int64
	address := serveWeb(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/versioned" {
			w.Header().Set("ETag", `W/"1"`)
		}
		if requests.Add(1)%3 == 2 {
			_, _ = w.Write(data[:100_000])
			panic(http.ErrAbortHandler)
		}
		_, _ = w.Write(data)
	}))
	got, err := ReadFile(address + "/versioned")
	if err != nil || !bytes.Equal(got, data) {
		t.Error(err, len(got))
	}
	_, err = ReadFile(address + "/unversioned")
	wantError(t, err, "no safe way")
}

func TestAnAnswerWithoutAnEndIsRefused(t *testing.T) {
	address := serveWeb(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Transfer-Encoding", "identity") // the body ends when the connection does
		_, _ = w.Write(noise(100_000))
	}))
	_, err := ReadFile(address + "/data")
	wantError(t, err, "would pass for its end")
}

func TestAnotherVersionIsRefused(t *testing.T) {
	var version atomic.Int64
	name := serveWeb(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("If-Match") // as some servers ignore it
		content(noise(100), fmt.Sprintf(`"%d"`, version.Add(1)))(w, r)
	}))
	_, err := ReadFile(name + "/data")
	wantError(t, err, "changed or replaced")
}

func TestAStalledAnswerIsResumed(t *testing.T) {
	data := noise(3000)
	var requests atomic.Int64
	name := serveWeb(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) != 2 {
			content(data, `"1"`)(w, r)
			return
		}
		w.Header().Set("ETag", `"1"`)
		_, _ = w.Write(data[:1000])
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Setenv(envTimeout, "3s")
	got, err := ReadFile(name + "/data")
	if err != nil || !bytes.Equal(got, data) {
		t.Error(err, len(got))
	}
}

func TestListingsArePaged(t *testing.T) {
	pages := [][]string{{"d/a b+c"}, {}, {"d/b/", "d/b/1"}, {"d/b.2"}}
	serveS3(t, func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(strings.TrimPrefix(r.URL.Query().Get("continuation-token"), "+/ ="))
		fmt.Fprintf(w, "<ListBucketResult><EncodingType>url</EncodingType><IsTruncated>%v</IsTruncated>", page < len(pages)-1)
		for _, key := range pages[page] {
			fmt.Fprintf(w, "<Contents><Key>%s</Key><Size>1</Size></Contents>", url.QueryEscape(key))
		}
		fmt.Fprintf(w, "<NextContinuationToken>+/ =%d</NextContinuationToken></ListBucketResult>", page+1)
	})
	var view View
	names, err := view.ReadDir("s3://test/d/")
	if err != nil || !slices.Equal(names, []string{"a b+c", "b", "b.2"}) {
		t.Error(names, err)
	}
	names, err = view.Glob("s3://test/d/*/[0-9]")
	if err != nil || !slices.Equal(names, []string{"s3://test/d/b/1"}) {
		t.Error(names, err)
	}
	if _, err := view.Stat("s3://test/d/absent"); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
}

func TestThrottlingAndRegions(t *testing.T) {
	var requests atomic.Int64
	serveS3(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/"):
			w.Header().Set("X-Amz-Bucket-Region", "eu-west-1")
			storagetest.Refuse(w, http.StatusMovedPermanently, "PermanentRedirect")
		case r.URL.Path == "/test/broken":
			storagetest.Refuse(w, http.StatusInternalServerError, "InternalError")
		case requests.Add(1) <= 3:
			storagetest.Refuse(w, http.StatusServiceUnavailable, "SlowDown")
		default:
			content([]byte("rows"), `"1"`)(w, r)
		}
	})
	t.Setenv("AWS_MAX_ATTEMPTS", "2")
	if got, err := ReadFile("s3://test/data"); string(got) != "rows" {
		t.Error(err)
	}
	_, err := ReadFile("s3://test/broken")
	wantError(t, err, "InternalError (attempt 2")
}

func TestTheWindowFollowsTheServer(t *testing.T) {
	w := &window{width: fewestRequests}
	for range 100 {
		w.enter()
	}
	for range 100 {
		w.observe(time.Millisecond, nil)
	}
	if w.used != mostRequests {
		t.Errorf("a quick server gets %d requests", w.used)
	}
	for range mostRequests / 2 {
		w.observe(time.Minute, nil)
		w.leave()
		w.observe(0, &Error{throttled: true})
		w.leave()
	}
	if w.used != fewestRequests {
		t.Errorf("a slow server gets %d requests", w.used)
	}
}

func TestCompletionIsChecked(t *testing.T) {
	for _, tookEffect := range []bool{true, false} {
		var completions, aborts atomic.Int64
		var token atomic.Value
		serveS3(t, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			switch {
			case r.URL.Query().Has("uploads"):
				token.Store(r.Header.Get(tokenHeader))
				fmt.Fprint(w, "<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>")
			case r.Method == http.MethodPost && completions.Add(1) == 1:
				storagetest.Refuse(w, http.StatusOK, "InternalError")
			case r.Method == http.MethodPost:
				storagetest.Refuse(w, http.StatusNotFound, "NoSuchUpload")
			case r.Method == http.MethodHead && tookEffect:
				w.Header().Set(tokenHeader, token.Load().(string))
			case r.Method == http.MethodDelete:
				aborts.Add(1)
			}
		})
		u, _ := NewUpload("s3://test/large")
		_, err := u.Write(make([]byte, firstPartBytes+1))
		err = errors.Join(err, u.Commit())
		u.Abort()
		if (err == nil) != tookEffect || (aborts.Load() == 0) != tookEffect || completions.Load() != 2 {
			t.Errorf("took effect %v: %v, %d completions", tookEffect, err, completions.Load())
		}
	}
}

func TestWhereKeysComeFrom(t *testing.T) {
	profiles := filepath.Join(t.TempDir(), "credentials")
	if err := os.WriteFile(profiles, []byte("[work]\naws_access_key_id=PROFILE\naws_secret_access_key=s\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var issued atomic.Int64
	role := storagetest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"AccessKeyId": "ROLE", "SecretAccessKey": "s", "Token": "%d", "Expiration": "2999-01-01T00:00:00Z"}`, issued.Add(1))
	}))
	for want, variables := range map[string][]string{
		"Credential=PROFILE/": {"AWS_SHARED_CREDENTIALS_FILE=" + profiles, "AWS_PROFILE=work"},
		"Credential=ROLE/":    {"AWS_CONTAINER_CREDENTIALS_FULL_URI=" + role},
		"no credentials":      nil,
	} {
		serveS3(t, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Header.Get("Authorization") == "":
				storagetest.Refuse(w, http.StatusForbidden, "AccessDenied")
			case r.Header.Get("X-Amz-Security-Token") == "1":
				storagetest.Refuse(w, http.StatusBadRequest, "ExpiredToken")
			case !strings.Contains(r.Header.Get("Authorization"), want):
				t.Errorf("want %s in %s", want, r.Header.Get("Authorization"))
			}
		})
		setenv(t, append(variables, "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=")...)
		err := Remove("s3://test/data")
		if variables == nil {
			wantError(t, err, want)
		} else if err != nil {
			t.Error(err)
		}
	}
}

func TestRedirectsKeepSecrets(t *testing.T) {
	address := serveWeb(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/data", http.StatusFound)
		case "/clear":
			http.Redirect(w, r, "http://"+r.Host+"/data?"+storagetest.SecretKey, http.StatusFound)
		default:
			content([]byte("rows"+r.Referer()), `"1"`)(w, r)
		}
	}))
	if got, err := ReadFile(address + "/moved?" + storagetest.SecretKey); string(got) != "rows" {
		t.Error(string(got), err)
	}
	_, err := ReadFile(address + "/clear")
	wantError(t, err, "without TLS")
}

func TestAmazonsAddresses(t *testing.T) {
	for bucket, want := range map[string]string{
		"plain":    "https://plain.s3.eu-west-1.amazonaws.com/a%3Db/c%20d",
		"with.dot": "https://s3.eu-west-1.amazonaws.com/with.dot/a%3Db/c%20d",
	} {
		got := new(s3Service).address(bucket, "a=b/c d", "eu-west-1").String()
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzConceal(f *testing.F) {
	f.Add("user", "p@ss", "a=1&b=/x")
	f.Add("", "pa/ss", "token")
	f.Add("u", "p", "x?hidden-1")
	f.Fuzz(func(t *testing.T, user, password, query string) {
		query = strings.NewReplacer("#", "", " ", "", "{", "").Replace(query) + "SECRET"
		name := "https://" + url.UserPassword(user, password+"SECRET").String() + "@host:1/path?" + query
		concealed := Conceal(name)
		address, err := reveal(concealed)
		if err != nil || strings.Contains(concealed, "SECRET") || Conceal(concealed) != concealed {
			t.Fatalf("%s became %s: %v", name, concealed, err)
		}
		if address.String() != name {
			t.Errorf("%s came back as %s", name, address)
		}
	})
}
