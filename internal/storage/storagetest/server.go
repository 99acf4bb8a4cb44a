// Package storagetest gives tests and benchmarks servers on loopback: SeaweedFS for S3, a proxy
// that injects faults, and an https server.
package storagetest

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/ringopt/ringopt/internal/testenv"
)

// The server's one bucket, and its keys.
const (
	Bucket    = "s3://test"
	AccessKey = "TESTACCESSKEY"
	SecretKey = "test-secret-key-never-shown"
)

// Env returns the variables with which a client reaches an endpoint, and nothing else.
func Env(endpoint string) []string {
	return []string{
		"AWS_ENDPOINT_URL=" + endpoint, "AWS_ENDPOINT_URL_S3=", "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=" + SecretKey, "AWS_SESSION_TOKEN=", "AWS_PROFILE=",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull, "AWS_CA_BUNDLE=", "AWS_MAX_ATTEMPTS=",
		"AWS_WEB_IDENTITY_TOKEN_FILE=", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=", "AWS_CONTAINER_CREDENTIALS_FULL_URI=",
	}
}

// An S3 is a running SeaweedFS.
type S3 struct{ Endpoint string }

// StartS3 runs the program that RINGOPT_TEST_WEED names, or else weed, until the test ends.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	weed := os.Getenv("RINGOPT_TEST_WEED")
	if weed == "" {
		weed = testenv.Program(t, "weed")
	}
	folder := t.TempDir()
	identities := fmt.Sprintf(`{"identities": [{"name": "test", "credentials": [{"accessKey": %q, "secretKey": %q}], `+
		`"actions": ["Admin", "Read", "Write", "List"]}]}`, AccessKey, SecretKey)
	check(t, os.WriteFile(filepath.Join(folder, "s3.json"), []byte(identities), 0o600))
	cmd := exec.Command(weed, "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.peers=none",
		"-master.volumeSizeLimitMB=256", "-volume.max=32", "-volume.minFreeSpace=0", "-filer.localSocket=filer.sock",
		"-s3", "-s3.ip.bind=127.0.0.1", "-s3.config=s3.json", "-s3.port.iceberg=0", "-s3.localSocket=s3.sock")
	ports := freePorts(t, 8)
	for k, service := range []string{"s3", "master", "volume", "filer"} {
		cmd.Args = append(cmd.Args, fmt.Sprintf("-%s.port=%d", service, ports[2*k]), fmt.Sprintf("-%s.port.grpc=%d", service, ports[2*k+1]))
	}
	var log bytes.Buffer
	cmd.Dir, cmd.Stderr = folder, &log
	cmd.Env = []string{"HOME=" + folder, "TMPDIR=" + folder}
	check(t, cmd.Start())
	stop := func() {
		_ = cmd.Process.Kill() // it may have ended
		_ = cmd.Wait()
	}
	t.Cleanup(stop)

	s := &S3{Endpoint: fmt.Sprint("http://127.0.0.1:", ports[0])}
	deadline := time.Now().Add(time.Minute)
	for {
		_, _ = s.Do(http.MethodPut, "", nil) // the bucket may be there from the last try
		_, err := s.Do(http.MethodPut, "ready", make([]byte, 4096))
		if err == nil {
			return s
		}
		if time.Now().After(deadline) {
			stop()
			t.Fatalf("weed did not start: %v\n%s", err, &log)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func freePorts(t testing.TB, n int) (ports []int) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		defer listener.Close()
		ports = append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return ports
}

// Do sends one request about a key of the bucket, without the code under test. A key may instead be a query, such as "?uploads".
func (s *S3) Do(method, key string, body []byte) ([]byte, error) {
	if key != "" && key[0] != '?' {
		key = "/" + s3utils.EncodePath(key)
	}
	request, err := http.NewRequest(method, s.Endpoint+"/test"+key, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	client := http.Client{Timeout: 30 * time.Second}
	answer, err := client.Do(signer.SignV4(*request, AccessKey, SecretKey, "", "us-east-1"))
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	data, err := io.ReadAll(answer.Body)
	if answer.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s %s: %s", method, key, answer.Status)
	}
	return data, err
}

// Put stores an object.
func (s *S3) Put(t testing.TB, key string, data []byte) {
	t.Helper()
	_, err := s.Do(http.MethodPut, key, data)
	check(t, err)
}

// Get returns an object, or nil if there is none.
func (s *S3) Get(key string) []byte {
	data, _ := s.Do(http.MethodGet, key, nil)
	return data
}

// Presign returns the path and the query of a URL that reads an object at a host, without keys.
func Presign(host, key string) string {
	request, _ := http.NewRequest(http.MethodGet, "https://"+host+"/test/"+key, nil) // a test's own key is valid
	return signer.PreSignV4(*request, AccessKey, SecretKey, "", "us-east-1", 3600).URL.RequestURI()
}
