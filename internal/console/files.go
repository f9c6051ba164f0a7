// Package console brings the web console to a browser: its files, and a gateway
// to a controller that the browser can't reach or doesn't trust.
package console

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// dist is built from web.
//
//go:embed dist
var dist embed.FS

const (
	index  = "index.html"
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// Package mime would let the machine's own tables overrule these.
var types = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".txt": "text/plain; charset=utf-8", ".svg": "image/svg+xml", ".woff2": "font/woff2",
}

// Every other name has a hash of its content in it.
var unhashed = []string{index, "icon.svg", "licences.txt"}

// Files serves the console to GET and HEAD.
var Files = sync.OnceValue(func() http.Handler {
	names, _ := fs.Glob(dist, "dist/*") // only a pattern can be bad
	all := make(files)
	for _, name := range names {
		all[path.Base(name)] = sync.OnceValue(func() file {
			data, _ := dist.ReadFile(name) // it is embedded
			return newFile(name, data)
		})
	}
	return all
})

// files are read and compressed when they are first asked for.
type files map[string]func() file

type file struct {
	plain, gzipped []byte // gzipped is nil if it would gain nothing
	hash           [sha256.Size]byte
}

func newFile(name string, data []byte) file {
	f := file{plain: data, hash: sha256.Sum256(data)}
	if path.Ext(name) != ".woff2" {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(data) // a buffer can't fail
		_ = w.Close()
		f.gzipped = packed.Bytes()
	}
	return f
}

func (all files) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	Harden(h)
	name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), index)
	if all[name] == nil {
		http.Error(w, "there is no such page; the console is at /", http.StatusNotFound)
		return
	}
	f := all[name]()
	h.Set("Content-Type", types[path.Ext(name)])
	h.Set("Cache-Control", "max-age=31536000, immutable")
	if slices.Contains(unhashed, name) {
		h.Set("Cache-Control", "no-cache")
	}
	h.Set("Vary", "Accept-Encoding")
	body, variant := f.plain, ""
	if f.gzipped != nil && acceptsGzip(r.Header.Get("Accept-Encoding")) {
		body, variant = f.gzipped, "-gzip"
		h.Set("Content-Encoding", "gzip")
	}
	tag := fmt.Sprintf(`"%x%s"`, f.hash[:12], variant)
	h.Set("ETag", tag)
	if strings.Contains(r.Header.Get("If-None-Match"), tag) {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	h.Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // it fails only if the browser has gone
}

// Harden sets the headers of any answer that a browser may get: no other site
// can frame or read it, it runs only the console's own scripts, and it is not kept.
func Harden(h http.Header) {
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
}

// acceptsGzip reads an Accept-Encoding (RFC 9110 §12.5.3).
func acceptsGzip(header string) bool {
	for choice := range strings.SplitSeq(strings.ToLower(header), ",") {
		if coding, weight, weighted := strings.Cut(choice, ";"); strings.TrimSpace(coding) == "gzip" {
			q, _ := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(weight), "q="), 64)
			return !weighted || q > 0
		}
	}
	return false
}
