package console

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func get(path string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	Files().ServeHTTP(w, r)
	return w
}

func TestEveryFileIsServedWhole(t *testing.T) {
	hashed := regexp.MustCompile(`-[A-Z0-9]{8}\.\w+$`)
	for _, entry := range must(dist.ReadDir("dist")) {
		name := entry.Name()
		want, caching := must(dist.ReadFile("dist/"+name)), "no-cache"
		if hashed.MatchString(name) {
			caching = "max-age=31536000, immutable"
		}
		plain, packed := get("/"+name), get("/"+name, "Accept-Encoding", "gzip, br")
		if h := plain.Header(); !bytes.Equal(plain.Body.Bytes(), want) || h.Get("Content-Type") == "" || h.Get("Cache-Control") != caching {
			t.Errorf("%s: %d of %d bytes, with %v", name, plain.Body.Len(), len(want), h)
		}
		if got := packed.Header().Get("Content-Length"); got != strconv.Itoa(packed.Body.Len()) {
			t.Errorf("%s: %d bytes are said to be %s", name, packed.Body.Len(), got)
		}
		var body io.Reader = packed.Body
		if gzipped := packed.Header().Get("Content-Encoding") == "gzip"; gzipped == (path.Ext(name) == ".woff2") {
			t.Errorf("%s: compressed is %v", name, gzipped)
		} else if gzipped {
			body = must(gzip.NewReader(body))
		}
		if !bytes.Equal(must(io.ReadAll(body)), want) {
			t.Errorf("%s differs once it is unpacked", name)
		}
	}
}

func TestPageNamesOnlyItsOwnFiles(t *testing.T) {
	page := get("/")
	links := regexp.MustCompile(`(?:src|href)="/?([^"]*)"`).FindAllStringSubmatch(page.Body.String(), -1)
	if len(links) < 2 || page.Header().Get("Content-Type") != "text/html; charset=utf-8" {
		t.Fatalf("got %v\n%s", page.Header(), page.Body)
	}
	for _, link := range links {
		if code := get(path.Join("/", link[1])).Code; code != http.StatusOK {
			t.Errorf("%s: status %d", link[1], code)
		}
	}
	for _, other := range []string{"/dist/index.html", "/../files.go", "/index.html/", "/web", "/<script>"} {
		if w := get(other); w.Code != http.StatusNotFound || strings.Contains(w.Body.String(), other) || w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s: status %d, %v, %s", other, w.Code, w.Header(), w.Body)
		}
	}
}

func TestUnchangedPageIsNotSentAgain(t *testing.T) {
	tag := get("/").Header().Get("ETag")
	if w := get("/", "If-None-Match", `"other", W/`+tag); w.Code != http.StatusNotModified || w.Body.Len() > 0 {
		t.Errorf("with its tag: status %d", w.Code)
	}
	if w := get("/", "If-None-Match", tag, "Accept-Encoding", "gzip"); w.Code != http.StatusOK {
		t.Errorf("with the tag of another encoding: status %d", w.Code)
	}
}

func FuzzAcceptsGzip(f *testing.F) {
	for header, want := range map[string]bool{
		"": false, "gzip": true, "br, GZip , zstd": true, "gzip;q=0": false, "gzip; q=0.000, br": false, "gzip;q=0.5": true, "gzipped": false, "identity": false,
	} {
		if f.Add(header); acceptsGzip(header) != want {
			f.Errorf("%q: want %v", header, want)
		}
	}
	f.Fuzz(func(t *testing.T, header string) {
		if got := acceptsGzip(header); got && !strings.Contains(strings.ToLower(header), "gzip") || got != acceptsGzip("br,"+header) {
			t.Errorf("%q: got %v", header, got)
		}
	})
}
