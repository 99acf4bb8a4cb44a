package storage

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A URL's password and query may be secrets. So they are taken out of it as soon as it is given, and a
// mark such as ?hidden-1 takes their place. Every message, file and command line then has the marked
// name, and only a request has the secret.

// EnvSecrets carries the secrets to the processes that this one starts. Its value comes from [Secrets].
const EnvSecrets = "RINGOPT_URL_SECRETS"

const (
	mark = "?hidden-"
	// rankField is filled in later, so one in a query must stay in sight.
	rankField = "{rank}"
)

// A secret is what was taken from a URL. It is sent to its Root alone.
type secret struct{ Root, User, Query string }

type secretList struct {
	sync.Mutex
	list []secret
}

var secrets = sync.OnceValue(func() *secretList {
	s := &secretList{}
	_ = json.Unmarshal([]byte(os.Getenv(EnvSecrets)), &s.list) // a mark without its secret is an error when it is used
	return s
})

// markPattern finds a mark's number and its rank.
var markPattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\?hidden-(\d{1,9})(?:-(\d+|\{rank\}))?$`) })

// Secrets returns the value for [EnvSecrets].
func Secrets() string {
	s := secrets()
	s.Lock()
	defer s.Unlock()
	text, _ := json.Marshal(s.list) // strings always encode
	return string(text)
}

// Conceal returns a name that is safe to show, and that stands for the same file in this process.
// Processes that conceal the same names in the same order get the same results.
func Conceal(name string) string {
	if !IsRemote(name) || markPattern().MatchString(name) {
		return name
	}
	scheme, rest, _ := strings.Cut(name, "://")
	var hidden secret
	hidden.User, rest = cutUser(rest)
	if IsWeb(name) {
		rest, _, _ = strings.Cut(rest, "#")
		rest, hidden.Query, _ = strings.Cut(rest, "?")
	}
	name = scheme + "://" + rest
	if hidden == (secret{}) {
		return name
	}
	hidden.Root, _ = splitRoot(name)

	s := secrets()
	s.Lock()
	defer s.Unlock()
	if !slices.Contains(s.list, hidden) {
		s.list = append(s.list, hidden)
	}
	name += fmt.Sprint(mark, slices.Index(s.list, hidden)+1)
	if strings.Contains(hidden.Query, rankField) {
		name += "-" + rankField
	}
	return name
}

// ConcealAll is [Conceal] for each of some names.
func ConcealAll(names []string) []string {
	names = slices.Clone(names)
	for k := range names {
		names[k] = Conceal(names[k])
	}
	return names
}

// cutUser takes "user:password@" off the front of a URL that has lost its scheme.
func cutUser(address string) (user, rest string) {
	end := strings.IndexAny(address+"/", "/?#")
	at := strings.LastIndex(address[:end], "@")
	_, port, hasPort := strings.Cut(address[:end], ":")
	_, err := strconv.Atoi(port)
	if at < 0 && hasPort && err != nil && address[0] != '[' {
		at = strings.Index(address, "@") // that is no port, but the start of a password with a slash in it
	}
	return address[:max(at, 0)], address[at+1:]
}

// reveal returns the URL that a web address stands for.
func reveal(name string) (*url.URL, error) {
	name = Conceal(name)
	var hidden secret
	match := markPattern().FindStringSubmatch(name)
	if match != nil {
		name = strings.TrimSuffix(name, match[0])
		number, _ := strconv.Atoi(match[1])
		s := secrets()
		s.Lock()
		if number >= 1 && number <= len(s.list) {
			hidden = s.list[number-1]
		}
		s.Unlock()
		root, _ := splitRoot(name)
		if hidden.Root != root {
			return nil, refusal("its password or query was left out of this name; give the whole URL, to every rank")
		}
		hidden.Query = strings.ReplaceAll(hidden.Query, rankField, match[2])
	}
	address, err := url.Parse(name)
	if err != nil || address.Host == "" {
		return nil, refusal("it is not a valid URL; write it as https://host/path, with %%25 for a percent sign")
	}
	address.RawQuery = strings.ReplaceAll(hidden.Query, " ", "%20")
	if hidden.User != "" {
		user, password, _ := strings.Cut(hidden.User, ":")
		address.User = url.UserPassword(unescape(user), unescape(password))
	}
	return address, nil
}

func unescape(text string) string {
	plain, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return plain
}
