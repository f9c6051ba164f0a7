package home

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vns-router/vns/internal/atomicfile"
)

const (
	loginFile   = "login.json"
	loginFormat = 1
)

// A Login is the token that commands use.
type Login struct {
	Token string `json:"token"`
	Lab   bool   `json:"lab,omitzero"` // it is good only while that lab runs
}

type storedLogin struct {
	Format int `json:"format"`
	Login
}

// ReadLogin returns the zero Login if there is none in dir.
func ReadLogin(dir string) (Login, error) {
	path := filepath.Join(dir, loginFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Login{}, nil
	} else if err != nil {
		return Login{}, err
	}
	var stored storedLogin
	switch err := json.Unmarshal(data, &stored); {
	case stored.Format > loginFormat:
		return Login{}, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade vns", path, stored.Format, loginFormat)
	case err != nil || stored.Format != loginFormat || stored.Token == "":
		return Login{}, fmt.Errorf("%s is damaged; run `vns login` again, or `vns logout`", path)
	}
	return stored.Login, nil
}

// Save replaces the login in dir.
func (l Login) Save(dir string) error {
	data, err := json.Marshal(storedLogin{loginFormat, l})
	if err = errors.Join(err, os.MkdirAll(dir, 0o700)); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, loginFile), data)
}

// Logout removes the login in dir, if there is one.
func Logout(dir string) error {
	if err := os.Remove(filepath.Join(dir, loginFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
