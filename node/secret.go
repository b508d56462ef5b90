package node

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/hllmesh/hllmesh/hllset/atomicfile"
	"github.com/hllmesh/hllmesh/seeds"
)

// minSecret keeps a secret from being guessed out of captured gossip.
const minSecret = 16

// NewSecret returns a new site secret.
func NewSecret() string { return strings.ToLower(rand.Text() + rand.Text()) }

// siteKey returns the key of the site secret, if that is the one which the data
// directory knows.
func (n *Node) siteKey() (key seeds.Key, err error) {
	known, err := n.store.SecretCheck()
	if err != nil {
		return key, err
	}
	secret := strings.TrimSpace(n.cfg.Secret)
	if secret == "" {
		if secret, err = ownSecret(filepath.Join(n.cfg.Dir, "secret"), known == nil && n.startsAlone()); err != nil {
			return key, err
		}
	}
	if len(secret) < minSecret {
		return key, fmt.Errorf("the site secret needs at least %d characters: hllmesh keygen prints one", minSecret)
	}
	if key, err = seeds.KeyFromPhrase(secret); err != nil {
		return key, err
	}
	key = key.Derive("site secret")
	if known != nil && !bytes.Equal(known, checkOf(key)) {
		return key, fmt.Errorf("wrong site secret: %s belongs to a site with another. Check HLLMESH_SECRET or --secret-file", n.cfg.Dir)
	}
	return key, nil
}

func checkOf(key seeds.Key) []byte {
	check := key.Derive("check")
	return check[:]
}

// ownSecret returns the secret that a site of one made for itself.
func ownSecret(path string, mayMake bool) (string, error) {
	data, err := os.ReadFile(path)
	switch {
	case !errors.Is(err, os.ErrNotExist):
		return strings.TrimSpace(string(data)), err
	case !mayMake:
		return "", errors.New("this node needs its site's secret, in HLLMESH_SECRET or --secret-file: " +
			"hllmesh keygen prints one for a new site, and a site of one keeps its own in the file \"secret\" of its data directory")
	}
	secret := NewSecret()
	return secret, atomicfile.Write(path, 0o600, func(w io.Writer) error {
		_, err := io.WriteString(w, secret+"\n")
		return err
	})
}
