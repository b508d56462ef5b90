package node

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hllmesh/hllmesh/hllset/atomicfile"
	"github.com/hllmesh/hllmesh/seeds"
)

// minSecret keeps a secret from being guessed out of captured gossip.
const minSecret = 16

// NewSecret returns a new site secret.
func NewSecret() string { return strings.ToLower(rand.Text() + rand.Text()) }

// siteKeys returns the keys of the site secret and of any other, if the data
// directory knows one of them.
func (n *Node) siteKeys() (keys []seeds.Key, err error) {
	known, err := n.store.SecretCheck()
	if err != nil {
		return nil, err
	}
	secrets := []string{strings.TrimSpace(n.cfg.Secret)}
	if secrets[0] == "" {
		if secrets[0], err = ownSecret(filepath.Join(n.cfg.Dir, "secret"), known == nil && n.startsAlone()); err != nil {
			return nil, err
		}
	}
	if other := strings.TrimSpace(n.cfg.OtherSecret); other != "" && other != secrets[0] {
		secrets = append(secrets, other)
	}
	for _, secret := range secrets {
		key, err := seeds.KeyFromPhrase(secret)
		if err != nil || len(secret) < minSecret {
			return nil, fmt.Errorf("the site secret needs at least %d characters: hllmesh keygen prints one", minSecret)
		}
		keys = append(keys, key.Derive("site secret"))
	}
	if known != nil && !slices.ContainsFunc(keys, func(key seeds.Key) bool { return bytes.Equal(known, checkOf(key)) }) {
		return nil, n.errWrongSecret()
	}
	return keys, nil
}

func (n *Node) errWrongSecret() error {
	if strings.TrimSpace(n.cfg.Secret) == "" {
		return fmt.Errorf("wrong site secret: the file \"secret\" in %s is damaged, or is not the site's. Give the right one in HLLMESH_SECRET or --secret-file. "+
			"If it is lost, remove that file and run hllmesh recover, which keeps all data", n.cfg.Dir)
	}
	return fmt.Errorf("wrong site secret: %s belongs to a site with another. Check HLLMESH_SECRET or --secret-file", n.cfg.Dir)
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
