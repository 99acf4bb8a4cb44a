package storage

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

// payloadHashHeader lets the server refuse a body that was damaged on its way.
const payloadHashHeader = "X-Amz-Content-Sha256"

// An s3Service addresses and signs requests, for Amazon's S3 or a server like it.
type s3Service struct {
	endpoint *url.URL // nil for Amazon's
	region   string
	// regions has the buckets that turned out to be in another region.
	regions sync.Map
	keys    *keyring
}

func newS3Service() (*s3Service, error) {
	profile := readProfile()
	s := &s3Service{region: cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), profile["region"], "us-east-1")}
	endpoint := cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), profile["endpoint_url"])
	var err error
	if endpoint != "" {
		s.endpoint, err = url.Parse(endpoint)
		if err != nil || !IsWeb(endpoint) || s.endpoint.Host == "" || s.endpoint.User != nil {
			return nil, refusal("the S3 endpoint is not valid; set AWS_ENDPOINT_URL to one such as https://host:9000, with no password")
		}
	}
	s.keys, err = findKeys(profile)
	return s, err
}

// splitBucket takes an s3:// name apart.
func splitBucket(name string) (bucket, key string) {
	bucket, key, _ = strings.Cut(strings.TrimPrefix(name, s3Scheme), "/")
	return bucket, key
}

// address returns the URL of an object.
func (s *s3Service) address(bucket, key, region string) *url.URL {
	address := &url.URL{Scheme: "https", Host: "s3." + region + ".amazonaws.com", Path: "/" + bucket + "/" + key}
	if strings.HasPrefix(region, "cn-") {
		address.Host += ".cn"
	}
	switch {
	case s.endpoint != nil:
		address.Scheme, address.Host = s.endpoint.Scheme, s.endpoint.Host
		address.Path = strings.TrimSuffix(s.endpoint.Path, "/") + address.Path
	case !strings.ContainsAny(bucket, "._:"): // Amazon's certificate covers no such host
		address.Host, address.Path = bucket+"."+address.Host, "/"+key
	}
	address.RawPath = s3utils.EncodePath(address.Path)
	return address
}

// sign gives a prepared request its URL and, if there are credentials, its signature.
func (s *s3Service) sign(prepared *http.Request, r *request) (*http.Request, error) {
	if strings.Contains(Conceal(r.name), mark) {
		return nil, refusal("keys do not belong in the URL; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	bucket, key := splitBucket(r.name)
	if s3utils.CheckValidBucketName(bucket) != nil {
		return nil, refusal("%q cannot be the name of a bucket; write s3://bucket/key, with no wildcard in the bucket", bucket)
	}
	region := s.region
	if found, ok := s.regions.Load(bucket); ok {
		region = found.(string)
	}
	prepared.URL = s.address(bucket, key, region)
	prepared.URL.RawQuery = strings.ReplaceAll(r.query.Encode(), "+", "%20")
	hash := sha256.Sum256(r.body)
	prepared.Header.Set(payloadHashHeader, hex.EncodeToString(hash[:]))
	keys, err := s.keys.get()
	if err != nil {
		return nil, err
	}
	return signer.SignV4(*prepared, keys.AccessKeyID, keys.SecretAccessKey, keys.SessionToken, region), nil
}

// adapt learns from a refusal that names the bucket's region, or that says that the credentials
// have expired. It reports whether the request is worth sending again.
func (s *s3Service) adapt(name string, sent *http.Request, answer *http.Response, failure *Error) bool {
	if failure.code == "ExpiredToken" {
		return s.keys.renew(sent.Header.Get("X-Amz-Security-Token"))
	}
	region := answer.Header.Get("X-Amz-Bucket-Region")
	isName := region != "" && strings.Trim(region, "abcdefghijklmnopqrstuvwxyz0123456789-") == ""
	wasUsed := strings.Contains(sent.Header.Get("Authorization"), "/"+region+"/") || strings.Contains(sent.URL.Host, "."+region+".")
	if !isName || wasUsed || failure.status > http.StatusBadRequest {
		return false
	}
	bucket, _ := splitBucket(name)
	s.regions.Store(bucket, region)
	return true
}

// call sends a request whose answer is an XML document, and decodes that. S3 may report
// a failure in the body of an answer whose status is 200.
func call[T any](r *request) (document T, err error) {
	err = do(r, func(answer *http.Response) error {
		body, err := io.ReadAll(io.LimitReader(answer.Body, 64<<20))
		if err != nil {
			return err
		}
		if errorCode(body) != "" {
			return answerError(r.name, answer, body, true)
		}
		var fresh T
		if xml.Unmarshal(body, &fresh) != nil {
			return setback("the answer is not one of S3's")
		}
		document = fresh
		return nil
	})
	return document, err
}

// A listPage is an answer to ListObjectsV2.
type listPage struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	IsTruncated           bool
	NextContinuationToken string
	EncodingType          string
	Contents              []struct {
		Key, ETag string
		Size      int64
	}
}

// list returns the objects whose names start with a prefix. With anyOne it stops when it has one.
func list(prefix string, anyOne bool) (objects []Object, err error) {
	root, keyPrefix := splitRoot(prefix)
	query := url.Values{"list-type": {"2"}, "prefix": {keyPrefix}, "encoding-type": {"url"}}
	if anyOne {
		query.Set("max-keys", "1")
	}
	for {
		page, err := call[listPage](&request{method: http.MethodGet, name: root, query: query})
		if err != nil {
			return nil, err
		}
		for _, item := range page.Contents {
			if page.EncodingType == "url" {
				item.Key = unescape(strings.ReplaceAll(item.Key, "+", " "))
			}
			version := `"` + strings.Trim(item.ETag, `"`) + `"`
			objects = append(objects, Object{Name: root + "/" + item.Key, Size: item.Size, Version: version})
		}
		// A page may be short, or even empty, and yet not be the last.
		if !page.IsTruncated || anyOne && objects != nil {
			return objects, nil
		}
		if page.NextContinuationToken == "" || page.NextContinuationToken == query.Get("continuation-token") {
			return nil, refusal("the server's listing breaks off with no way to go on; name each object")
		}
		query.Set("continuation-token", page.NextContinuationToken)
	}
}

// Remove is [os.Remove].
func Remove(name string) error {
	if !IsRemote(name) {
		return os.Remove(name)
	}
	return do(&request{method: http.MethodDelete, name: name}, func(*http.Response) error { return nil })
}
