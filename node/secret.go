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
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/seeds"
)

// minSecret keeps a secret from being guessed out of captured gossip.
const minSecret = 16

// NewSecret returns a new site secret.
func NewSecret() string { return strings.ToLower(rand.Text() + rand.Text()) }

// siteKeys returns the keys of the site secret and of any other that is accepted. It fails
// if the data directory has been part of a site, and knows neither of them.
func siteKeys(cfg Config, disk *store.Store) (keys []seeds.Key, err error) {
	known := disk.SecretCheck()
	secret := strings.TrimSpace(cfg.Secret)
	if secret == "" {
		isNewSite := known == nil && cfg.startsAlone()
		secret, err = ownSecret(filepath.Join(cfg.Dir, "secret"), isNewSite)
		if err != nil {
			return nil, err
		}
	}
	secrets := []string{secret}
	if other := strings.TrimSpace(cfg.OtherSecret); other != "" && other != secret {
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
		return nil, errWrongSecret(cfg)
	}
	return keys, nil
}

func errWrongSecret(cfg Config) error {
	if strings.TrimSpace(cfg.Secret) == "" {
		return fmt.Errorf("wrong site secret: the file \"secret\" in %s is damaged, or is not the site's. "+
			"Give the right one in HLLMESH_SECRET or --secret-file. "+
			"If it is lost, remove that file and run hllmesh recover, which keeps all data", cfg.Dir)
	}
	return fmt.Errorf("wrong site secret: %s belongs to a site with another. Check HLLMESH_SECRET or --secret-file", cfg.Dir)
}

// gossipKeys returns the keys that encrypt gossip.
func gossipKeys(siteKeys []seeds.Key) [][]byte {
	var keys [][]byte
	for _, key := range siteKeys {
		derived := key.Derive("gossip")
		keys = append(keys, derived[:])
	}
	return keys
}

// checkOf returns what a data directory keeps in order to recognise its site's secret. It tells nothing of the secret.
func checkOf(key seeds.Key) []byte {
	check := key.Derive("check")
	return check[:]
}

// ownSecret returns the secret that a site of one made for itself. If there is none and mayMake, it makes one.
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
