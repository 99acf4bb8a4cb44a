package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// A View finds files, for one goroutine. It remembers what it has seen of remote ones, so a walk through
// a bucket's folders costs one listing. A folder of a bucket is a prefix of keys that ends in a slash.
//
// A caller that takes a failed look for an absent file must check [View.Err] at the end.
// The zero value is ready for use.
type View struct {
	objects map[string]Object
	// children has the names in each folder. They are complete if a prefix in listed covers the folder.
	children map[string]map[string]bool
	listed   []string
	err      error
}

// An Info describes a file or a folder.
type Info struct {
	IsFolder, IsRegular bool
	// Local is set for a local file or folder, and Object for a remote file.
	Local  fs.FileInfo
	Object Object
}

// Err returns the first failure that left it unknown what is there, with the name that it concerns.
func (v *View) Err() error { return v.err }

// note records such a failure, and returns it as it is.
func (v *View) note(name string, err error) error {
	if err != nil && v.err == nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
		v.err = fmt.Errorf("%s: %w", name, err)
	}
	return err
}

func (v *View) isListed(name string) bool {
	return slices.ContainsFunc(v.listed, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// add records an object, and the folders that it lies in. A key that ends in a slash only marks a folder.
func (v *View) add(o Object) {
	if v.objects == nil {
		v.objects, v.children = map[string]Object{}, map[string]map[string]bool{}
	}
	v.objects[o.Name] = o
	if !IsS3(o.Name) {
		return
	}
	folder, key := splitRoot(o.Name)
	for name := range strings.SplitSeq(key, "/") {
		if v.children[folder] == nil {
			v.children[folder] = map[string]bool{}
		}
		v.children[folder][name] = true
		folder += "/" + name
	}
}

// load lists all keys with a prefix, unless that has been done.
func (v *View) load(prefix string) error {
	if v.isListed(prefix) {
		return nil
	}
	objects, err := list(prefix, false)
	if err != nil {
		return v.note(prefix, err)
	}
	for _, o := range objects {
		v.add(o)
	}
	v.listed = append(v.listed, prefix)
	return nil
}

// Preload prepares for many looks below a folder.
func (v *View) Preload(folder string) {
	if IsS3(folder) {
		_ = v.load(Join(folder) + "/") // the looks will tell
	}
}

// IsFolder reports whether a name is known to be a folder's.
func (v *View) IsFolder(name string) bool {
	if !IsRemote(name) {
		info, err := os.Stat(name)
		return err == nil && info.IsDir()
	}
	found, _ := v.findFolder(name)
	return found
}

func (v *View) findFolder(name string) (bool, error) {
	folder := Join(name)
	if IsWeb(name) || v.objects[name].Size > 0 {
		return false, nil
	}
	if v.children[folder] == nil && !v.isListed(folder+"/") {
		objects, err := list(folder+"/", true)
		if err != nil {
			return false, v.note(name, err)
		}
		if objects == nil {
			v.listed = append(v.listed, folder+"/")
		}
		for _, o := range objects {
			v.add(o)
		}
	}
	return v.children[folder] != nil, nil
}

// Stat is like [os.Stat].
func (v *View) Stat(name string) (Info, error) {
	if !IsRemote(name) {
		info, err := os.Stat(name)
		if err != nil {
			return Info{}, err
		}
		return Info{IsFolder: info.IsDir(), IsRegular: info.Mode().IsRegular(), Local: info}, nil
	}
	o, err := v.findObject(name)
	if err == nil && o.Size != 0 {
		return Info{IsRegular: true, Object: o}, nil
	}
	if v.err != nil && err != nil {
		return Info{}, err
	}
	// Some writers mark a folder with an empty object of its name.
	isFolder, listErr := v.findFolder(name)
	switch {
	case isFolder:
		return Info{IsFolder: true}, nil
	case err == nil:
		return Info{IsRegular: true, Object: o}, nil
	case listErr != nil && errors.Is(err, fs.ErrNotExist):
		err = listErr
	}
	return Info{}, err
}

func (v *View) findObject(name string) (Object, error) {
	_, key := splitRoot(name)
	isFolder := IsS3(name) && (key == "" || strings.HasSuffix(key, "/"))
	o, known := v.objects[name]
	switch {
	case isFolder, !known && v.isListed(name):
		return o, errNoObject
	case known:
		return o, nil
	}
	o, err := lookUp(name)
	if err == nil {
		v.add(o)
	} else if IsS3(name) && errors.Is(err, fs.ErrNotExist) {
		err = errNoObject
	}
	return o, v.note(name, err)
}

// ReadDir returns the names in a folder, in order.
func (v *View) ReadDir(folder string) (names []string, err error) {
	if !IsRemote(folder) {
		entries, err := os.ReadDir(folder)
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		return names, err
	}
	folder = Join(folder)
	if err := v.load(folder + "/"); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(v.children[folder])) {
		child := folder + "/" + name
		switch {
		case v.children[child] != nil && (name == "" || v.objects[child].Size > 0):
			return nil, refusal("the keys that start with %s/ make no folder; rename them, or name each object", child)
		case name != "":
			names = append(names, name)
		}
	}
	return names, nil
}

// Glob is [filepath.Glob]. A malformed pattern matches nothing.
func (v *View) Glob(pattern string) ([]string, error) {
	if !IsRemote(pattern) {
		matches, _ := filepath.Glob(pattern)
		return matches, nil
	}
	if IsWeb(pattern) {
		return nil, refusal("a web server cannot be listed; name each file")
	}
	root, keys := splitRoot(Join(pattern))
	if err := v.load(root + "/" + keys[:strings.IndexAny(keys+"*", `*?[\`)]); err != nil {
		return nil, err
	}
	matches := []string{root}
	for wanted := range strings.SplitSeq(keys, "/") {
		var next []string
		for _, folder := range matches {
			for _, name := range slices.Sorted(maps.Keys(v.children[folder])) {
				ok, _ := path.Match(wanted, name)
				if ok && name != "" {
					next = append(next, folder+"/"+name)
				}
			}
		}
		matches = next
	}
	return matches, nil
}

// ReadFile is [os.ReadFile].
func (v *View) ReadFile(name string) ([]byte, error) {
	if !IsRemote(name) {
		return os.ReadFile(name)
	}
	o, err := v.findObject(name)
	if err != nil {
		return nil, err
	}
	if !o.WholeOnly {
		o.Prefetch(0, mostAhead)
	}
	contents := o.Open()
	defer contents.Close()
	data, err := io.ReadAll(contents)
	return data, v.note(name, err)
}

// ReadFile is [os.ReadFile].
func ReadFile(name string) ([]byte, error) { return new(View).ReadFile(name) }

// A File is open for reading at any offset.
type File interface {
	io.ReaderAt
	io.Closer
}

// Close does nothing, and makes an object a [File].
func (o Object) Close() error { return nil }

// Open opens a local file or an object in a bucket, most of which is to be read. It returns the size too.
func (v *View) Open(name string) (File, int64, error) {
	if IsRemote(name) {
		o, err := v.findObject(name)
		if err != nil {
			return nil, 0, err
		}
		o.Prefetch(0, leastCacheBytes/2)
		return o, o.Size, nil
	}
	info, err := os.Stat(name)
	if err != nil {
		return nil, 0, err
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, 0, err
	}
	return file, info.Size(), nil
}
