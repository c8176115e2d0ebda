package testcluster

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

// Files maps names to content.
type Files map[string]string

// TLSSecret returns tls.crt, tls.key and ca.crt.
func TLSSecret(t testing.TB, cert Cert, ca *CA) Files {
	t.Helper()
	files := Files{}
	for name, path := range map[string]string{"tls.crt": cert.CertFile, "tls.key": cert.KeyFile, "ca.crt": ca.File} {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		files[name] = string(content)
	}
	return files
}

// A Volume is a directory that is updated the way Kubernetes updates a mounted
// Secret. It lasts as long as its test.
type Volume struct {
	t     testing.TB
	dir   string
	files Files
}

// Mount returns a volume that holds files.
func Mount(t testing.TB, files Files) *Volume {
	t.Helper()
	v := &Volume{t, t.TempDir(), Files{}}
	v.Update(files)
	return v
}

// Path returns the path of a file, or for "" that of the directory.
func (v *Volume) Path(name string) string { return filepath.Join(v.dir, name) }

// Update replaces the given files atomically, and keeps the others.
func (v *Volume) Update(files Files) {
	v.t.Helper()
	maps.Copy(v.files, files)
	version, err := os.MkdirTemp(v.dir, "..version")
	v.check(err)
	for name, content := range v.files {
		v.check(os.WriteFile(filepath.Join(version, name), []byte(content), 0o600))
		if err := os.Symlink(filepath.Join("..data", name), v.Path(name)); !errors.Is(err, fs.ErrExist) {
			v.check(err)
		}
	}
	v.check(os.Symlink(filepath.Base(version), v.Path("..data_tmp")))
	v.check(os.Rename(v.Path("..data_tmp"), v.Path("..data")))
}

func (v *Volume) check(err error) {
	v.t.Helper()
	if err != nil {
		v.t.Fatal(err)
	}
}
