// Package bundle carries a delegate's folder to its nodes, as a tar archive that
// is known by its hash.
package bundle

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
)

// The limits of one bundle.
const (
	MaxSize  = 32 << 20  // of the archive
	MaxTotal = 128 << 20 // of all that go with one network file
	maxFiles = 4096
	maxPath  = 1024
)

var errTooLarge = fmt.Errorf("it holds over %d MiB or %d files; leave out what the delegate doesn't need", MaxSize>>20, maxFiles)

// Hash names an archive.
func Hash(archive []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(archive))
}

// Pack makes a folder's archive. It depends only on names, contents and what is
// executable, so copying the folder changes nothing.
func Pack(folder string) ([]byte, error) {
	root, err := os.OpenRoot(folder)
	if err != nil {
		return nil, fmt.Errorf("%w; name a folder", err)
	}
	defer root.Close()
	return PackFS(root.FS())
}

// PackFS is Pack for files from anywhere.
func PackFS(files fs.FS) ([]byte, error) {
	var archive bytes.Buffer
	w, count := tar.NewWriter(&archive), 0
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		if count++; count > maxFiles || int64(archive.Len())+info.Size() > MaxSize {
			return errTooLarge
		}
		return pack(w, files, name, info.Mode())
	})
	if err == nil {
		err = w.Close()
	}
	if err == nil {
		err = Check(archive.Bytes())
	}
	return archive.Bytes(), err
}

func pack(w *tar.Writer, files fs.FS, name string, mode fs.FileMode) (err error) {
	h := &tar.Header{Name: name, Mode: 0o755}
	var data []byte
	switch {
	case mode.IsDir():
		h.Typeflag = tar.TypeDir
	case mode&fs.ModeSymlink != 0:
		if _, err := fs.Stat(files, name); err != nil {
			return errLink(name)
		}
		h.Typeflag = tar.TypeSymlink
		h.Linkname, err = fs.ReadLink(files, name)
	case mode.IsRegular():
		if data, err = fs.ReadFile(files, name); err == nil && strings.HasSuffix(name, templateSuffix) {
			_, err = parse(name, bytes.NewReader(data))
		}
		if h.Typeflag, h.Size = tar.TypeReg, int64(len(data)); mode&0o100 == 0 {
			h.Mode = 0o644
		}
	default:
		err = errKind(name)
	}
	if err == nil {
		err = w.WriteHeader(h)
	}
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}

func errLink(name string) error {
	return fmt.Errorf("the link %.200q leads to nothing inside the folder; copy the file in", name)
}

func errKind(name string) error {
	return fmt.Errorf("%.200q is no plain file, folder or symbolic link; remove it", name)
}

// Check refuses an archive that would not unpack into a folder. It reads no template.
func Check(archive []byte) error {
	if len(archive) > MaxSize {
		return errTooLarge
	}
	return walk(bytes.NewReader(archive), func(*tar.Header, io.Reader) error { return nil })
}

// walk visits each entry that is sound, under its clean name.
func walk(archive io.Reader, visit func(*tar.Header, io.Reader) error) error {
	r, size := tar.NewReader(archive), int64(0)
	kinds := map[string]byte{".": tar.TypeDir} // by the name that each will have
	for count := 0; ; count++ {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, tar.ErrInsecurePath) {
			return fmt.Errorf("it is no tar archive (%w); send one that is not compressed", err)
		}
		h.Name = path.Clean(h.Name)
		name := h.Name
		if h.Typeflag == tar.TypeReg {
			name = strings.TrimSuffix(name, templateSuffix)
		}
		// A sparse file can be far larger than its archive.
		switch size += min(h.Size, MaxSize+1); {
		case count > maxFiles || size > MaxSize:
			return errTooLarge
		case h.Name == "." && h.Typeflag == tar.TypeDir:
			continue
		case !fs.ValidPath(name) || len(name) > maxPath:
			return fmt.Errorf("%.200q is no path inside the folder; rename it", h.Name)
		case kinds[name] != 0:
			return fmt.Errorf("two files would be called %q; remove one", name)
		case kinds[path.Dir(name)] != tar.TypeDir:
			return fmt.Errorf("%q lies in no folder of the archive; put its folder before it", name)
		case h.Typeflag == tar.TypeSymlink && (path.IsAbs(h.Linkname) || !fs.ValidPath(path.Join(path.Dir(name), h.Linkname))):
			return errLink(name)
		case h.Typeflag != tar.TypeDir && h.Typeflag != tar.TypeReg && h.Typeflag != tar.TypeSymlink:
			return errKind(name)
		}
		kinds[name] = h.Typeflag
		if err := visit(h, r); err != nil {
			return err
		}
	}
}
