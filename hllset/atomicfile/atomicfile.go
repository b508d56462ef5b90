// Package atomicfile writes a file whole or not at all.
package atomicfile

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path by what write gives, once that is on disk. A
// file that exists keeps its permissions. A device or a pipe is written in place.
func Write(path string, perm fs.FileMode, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return cmp.Or(fill(file, write), file.Close())
	} else if err == nil {
		perm = info.Mode().Perm()
	}
	dir := filepath.Dir(path)
	file, err := os.OpenFile(filepath.Join(dir, ".hllmesh-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if failure, found := errors.AsType[*fs.PathError](err); found {
		return fmt.Errorf("write %s: %w", path, failure.Err)
	}
	if err = cmp.Or(fill(file, write), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	if parent, err := os.Open(dir); err == nil {
		_ = cmp.Or(parent.Sync(), parent.Close()) // not every system can sync a directory
	}
	return nil
}

func fill(file *os.File, write func(io.Writer) error) error {
	out := bufio.NewWriterSize(file, 64<<10)
	if err := write(out); err != nil {
		return err
	}
	return out.Flush()
}
