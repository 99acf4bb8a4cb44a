package storage

import (
	"cmp"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"
)

const (
	// metadataWait is short, because a machine outside EC2 has nothing to answer there.
	metadataWait = time.Second
	roleWait     = 20 * time.Second
)

// A keyring holds the credentials, and renews those that expire.
type keyring struct {
	mu sync.Mutex
	// provider is nil if requests are not signed.
	provider credentials.Provider
	origin   string // for messages
	client   *http.Client
	keys     credentials.Value
}

// readProfile returns the chosen profile's settings in AWS's configuration file, if it has any.
func readProfile() map[string]string {
	home, _ := os.UserHomeDir() // without one, the file is not found
	path := cmp.Or(os.Getenv("AWS_CONFIG_FILE"), filepath.Join(home, ".aws", "config"))
	file, err := ini.LoadSources(ini.LoadOptions{AllowNestedValues: true}, path)
	if err != nil {
		return nil
	}
	name := cmp.Or(os.Getenv("AWS_PROFILE"), "default")
	if name != "default" {
		name = "profile " + name
	}
	return file.Section(name).KeysHash()
}

// findKeys looks for credentials in the variables, the profile, a role of the pod or the container,
// and the instance's metadata, in that order.
func findKeys(profile map[string]string) (*keyring, error) {
	hasID, hasSecret := os.Getenv("AWS_ACCESS_KEY_ID") != "", os.Getenv("AWS_SECRET_ACCESS_KEY") != ""
	if hasID != hasSecret {
		return nil, refusal("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")
	}
	if hasID {
		return &keyring{provider: &credentials.EnvAWS{}, origin: "the variables"}, nil
	}
	const export = `set the variables, as with: eval "$(aws configure export-credentials --format env)"`
	if profile["role_arn"] != "" {
		return nil, refusal("the AWS profile assumes a role, which ringopt does not do; %s", export)
	}
	k := &keyring{provider: &credentials.FileAWSCredentials{}, origin: "the AWS profile", client: &http.Client{Timeout: roleWait}}
	if _, err := k.get(); err == nil {
		return k, nil
	}
	if os.Getenv("AWS_PROFILE") != "" {
		return nil, refusal("the AWS profile %q gives no credentials; check AWS_PROFILE, log in again, or %s", os.Getenv("AWS_PROFILE"), export)
	}
	hasRole := cmp.Or(os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE"),
		os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"), os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")) != ""
	if hasRole {
		return &keyring{provider: &credentials.IAM{}, origin: "the container's role", client: k.client}, nil
	}
	if strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true") {
		return &keyring{}, nil
	}
	k = &keyring{
		provider: &credentials.IAM{Endpoint: os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT")},
		origin:   "the instance's role",
		client:   &http.Client{Timeout: metadataWait, Transport: &http.Transport{}}, // never through a proxy
	}
	if _, err := k.get(); err != nil {
		return &keyring{}, nil
	}
	return k, nil
}

// get returns credentials that have not expired. They are empty if there are none.
func (k *keyring) get() (credentials.Value, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	const margin = 2 * time.Minute
	expires := !k.keys.Expiration.IsZero() && time.Until(k.keys.Expiration) < margin
	if k.provider == nil || k.keys.AccessKeyID != "" && !expires {
		return k.keys, nil
	}
	keys, err := k.provider.RetrieveWithCredContext(&credentials.CredContext{Client: k.client, Context: running})
	if err != nil || keys.AccessKeyID == "" {
		// The provider's own error may quote a token, or a line of a file of keys.
		return keys, setback("no credentials could be had from %s", k.origin)
	}
	k.keys = keys
	return keys, nil
}

// renew asks again for credentials whose token the server has refused, and reports whether there is another now.
func (k *keyring) renew(token string) bool {
	k.mu.Lock()
	if k.keys.SessionToken == token {
		k.keys = credentials.Value{}
	}
	k.mu.Unlock()
	keys, err := k.get()
	return err == nil && keys.SessionToken != token
}
