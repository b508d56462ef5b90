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

// newTrust returns TLS settings under which nodes accept one another, and no one
// else. The site secret is the key of their certificate authority.
func newTrust(secret seeds.Key, id string) (*tls.Config, error) {
	seed := secret.Derive("node authority")
	authorityKey := ed25519.NewKeyFromSeed(seed[:])
	// Certificates last forever, so that no clock can split a site.
	start, end := time.Unix(0, 0), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "hllmesh site"}, NotBefore: start, NotAfter: end,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, authorityKey.Public(), authorityKey)
	if err != nil {
		return nil, err
	}
	authority, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err = x509.CreateCertificate(rand.Reader, &x509.Certificate{
		SerialNumber: big.NewInt(2), DNSNames: []string{id, anyNode}, NotBefore: start, NotAfter: end,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, authority, public, authorityKey)
	pool := x509.NewCertPool()
	pool.AddCert(authority)
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
	}, err
}

// explainHandshake puts a failed check of a certificate in an operator's words.
func explainHandshake(err error) error {
	if _, failed := errors.AsType[x509.UnknownAuthorityError](err); failed {
		return ErrWrongSecret
	} else if _, failed := errors.AsType[x509.HostnameError](err); failed {
		return errors.New("another node answers at its address")
	}
	return err
}
