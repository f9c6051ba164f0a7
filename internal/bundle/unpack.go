package bundle

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"text/template"
)

const (
	templateSuffix = ".tmpl"
	maxTemplate    = 1 << 20
	maxOutput      = 8 << 20 // of all of a bundle's templates
)

// Unpack fills an empty folder, and renders the templates. Those can spin or eat
// memory without end, so it must run in a process that can be limited and killed.
func Unpack(root *os.Root, archive io.Reader, facts Facts) error {
	r := renderer{root: root, facts: facts, room: maxOutput}
	return walk(archive, func(h *tar.Header, data io.Reader) error {
		switch {
		case h.Typeflag == tar.TypeDir:
			return root.Mkdir(h.Name, 0o755)
		case h.Typeflag == tar.TypeSymlink:
			return root.Symlink(h.Linkname, h.Name)
		case strings.HasSuffix(h.Name, templateSuffix):
			return r.render(h, data)
		}
		f, err := root.OpenFile(h.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, modeOf(h))
		if err != nil {
			return err
		}
		_, err = io.Copy(f, data)
		return errors.Join(err, f.Close())
	})
}

// Render is Unpack for the templates alone, in a folder that has been filled before.
func Render(root *os.Root, archive io.Reader, facts Facts) (changed bool, err error) {
	r := renderer{root: root, facts: facts, room: maxOutput}
	err = walk(archive, func(h *tar.Header, data io.Reader) error {
		if h.Typeflag != tar.TypeReg || !strings.HasSuffix(h.Name, templateSuffix) {
			return nil
		}
		return r.render(h, data)
	})
	return r.changed, err
}

func modeOf(h *tar.Header) fs.FileMode {
	return 0o644 | fs.FileMode(h.Mode)&0o111
}

type renderer struct {
	root    *os.Root
	facts   Facts
	text    []byte
	room    int
	changed bool
}

func (r *renderer) Write(p []byte) (int, error) {
	if r.room -= len(p); r.room < 0 {
		return 0, fmt.Errorf("the templates make over %d MiB; shorten them", maxOutput>>20)
	}
	r.text = append(r.text, p...)
	return len(p), nil
}

func (r *renderer) render(h *tar.Header, source io.Reader) error {
	t, err := parse(h.Name, source)
	if r.text = r.text[:0]; err == nil {
		err = t.Execute(r, r.facts)
	}
	if err != nil {
		return err
	}
	name := strings.TrimSuffix(h.Name, templateSuffix)
	if old, err := r.root.ReadFile(name); err == nil && bytes.Equal(old, r.text) {
		return nil
	}
	// The template's own name is free. A script that is running keeps its old text.
	r.changed = true
	return errors.Join(r.root.WriteFile(h.Name, r.text, modeOf(h)), r.root.Rename(h.Name, name))
}

func parse(name string, source io.Reader) (*template.Template, error) {
	text, err := io.ReadAll(io.LimitReader(source, maxTemplate+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > maxTemplate:
		return nil, fmt.Errorf("the template %q has over %d MiB; move what doesn't vary into a plain file", name, maxTemplate>>20)
	case bytes.IndexByte(text, 0) >= 0:
		return nil, fmt.Errorf("the template %q has zero bytes, as UTF-16 does; save it as UTF-8", name)
	}
	// Neither a shell nor a routing daemon takes what Windows adds.
	return template.New(name).Parse(strings.ReplaceAll(strings.TrimPrefix(string(text), "\ufeff"), "\r\n", "\n"))
}
