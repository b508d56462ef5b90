package rpc

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"math/big"
	"time"

	"github.com/hllmesh/hllmesh/seeds"
)

// anyNode is a name in every node's certificate, for calling an address without
// knowing which node is there.
const anyNode = "node.hllmesh"

// ErrWrongSecret is the error for a node that has another site secret.
var ErrWrongSecret = errors.New("it has another site secret")

var errReplaced = errors.New("another node answers at its address")

// Certificates last forever, so that no wrong clock can split a site.
var (
	validFrom  = time.Unix(0, 0)
	validUntil = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
)

// An authority signs the certificates of nodes. Its key is derived from a site secret, so every
// node that has the secret is the same authority, and signs its own certificate.
type authority struct {
	certificate *x509.Certificate
	key         ed25519.PrivateKey
}

// issue returns a new key for a node, with its certificate.
func (a authority) issue(id string) (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(2),
		DNSNames:     []string{id, anyNode},
		NotBefore:    validFrom,
		NotAfter:     validUntil,
		KeyUsage:     x509.KeyUsageDigitalSignature,
		ExtKeyUsage:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, public, a.key)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, nil
}

func newAuthority(secret seeds.Key) (authority, error) {
	seed := secret.Derive("node authority")
	key := ed25519.NewKeyFromSeed(seed[:])
	template := &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		Subject:               pkix.Name{CommonName: "hllmesh site"},
		NotBefore:             validFrom,
		NotAfter:              validUntil,
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return authority{}, err
	}
	certificate, err := x509.ParseCertificate(der)
	return authority{certificate, key}, err
}

// newTLSConfig returns TLS settings under which nodes that have any of the secrets are
// accepted, and no one else. This node proves that it has the first.
func newTLSConfig(secrets []seeds.Key, id string) (*tls.Config, error) {
	var own authority
	pool := x509.NewCertPool()
	for i, secret := range secrets {
		a, err := newAuthority(secret)
		if err != nil {
			return nil, err
		}
		pool.AddCert(a.certificate)
		if i == 0 {
			own = a
		}
	}

	certificate, err := own.issue(id)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{certificate},
		RootCAs:      pool,
		ClientCAs:    pool,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		// Small first records help a browser to start early, and would only cost a node more writes.
		DynamicRecordSizingDisabled: true,
	}, nil
}

// explainHandshake puts a failed check of a certificate in an operator's words.
func explainHandshake(err error) error {
	if _, failed := errors.AsType[x509.UnknownAuthorityError](err); failed {
		return ErrWrongSecret
	}
	if _, failed := errors.AsType[x509.HostnameError](err); failed {
		return errReplaced
	}
	return err
}
