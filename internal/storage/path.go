// Package storage reads and writes files by name, wherever they are: on this machine,
// in an S3 bucket (s3://bucket/key), or for reading only, at an https:// address.
//
// Its functions stand in for those of os and path/filepath, and call those for a local name.
// A remote file is read as an [Object], which is one version of it. A [View] finds files.
//
// Of minio-go it uses only the packages that find credentials and sign requests. The whole
// client would add milliseconds to the start of every process.
package storage

import (
	"path/filepath"
	"strings"
)

const (
	s3Scheme    = "s3://"
	httpsScheme = "https://"
	// httpScheme is recognised only so that it can be refused with a remedy.
	httpScheme = "http://"
)

// IsRemote reports whether a name is a URL.
func IsRemote(name string) bool { return IsS3(name) || IsWeb(name) }

// IsS3 reports whether a name is in a bucket.
func IsS3(name string) bool { return strings.HasPrefix(name, s3Scheme) }

// IsWeb reports whether a name is on a web server, which has no folders to list.
func IsWeb(name string) bool {
	return strings.HasPrefix(name, httpsScheme) || strings.HasPrefix(name, httpScheme)
}

// splitRoot cuts a URL at the slash after its bucket or host.
func splitRoot(name string) (root, rest string) {
	scheme, after, _ := strings.Cut(name, "://")
	host, rest, _ := strings.Cut(after, "/")
	return scheme + "://" + host, rest
}

// Join is [filepath.Join] for a folder that may be remote.
func Join(folder string, names ...string) string {
	below := filepath.Join(names...)
	if !IsRemote(folder) {
		return filepath.Join(folder, below)
	}
	folder = strings.TrimSuffix(folder, "/")
	if below == "" || below == "." {
		return folder
	}
	return folder + "/" + below
}

// Dir is [filepath.Dir]. A bucket or a host is its own folder.
func Dir(name string) string {
	if !IsRemote(name) {
		return filepath.Dir(name)
	}
	root, rest := splitRoot(name)
	return Join(root, filepath.Dir(rest))
}

// Base is [filepath.Base], without the query of a web address.
func Base(name string) string {
	if IsWeb(name) {
		name, _, _ = strings.Cut(Conceal(name), "?")
	}
	return filepath.Base(name)
}

// IsAbs is [filepath.IsAbs], and is true of a URL.
func IsAbs(name string) bool { return IsRemote(name) || filepath.IsAbs(name) }

// Abs is [filepath.Abs].
func Abs(name string) (string, error) {
	if IsRemote(name) {
		return Join(name), nil
	}
	return filepath.Abs(name)
}

// RealPath is [Abs], with symbolic links followed.
func RealPath(name string) (string, error) {
	absolute, err := Abs(name)
	if err != nil || IsRemote(name) {
		return absolute, err
	}
	return filepath.EvalSymlinks(absolute)
}
