package federation

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

// Limits on the addresses of one site.
const (
	MaxAddresses  = 16
	maxAddressLen = 260
)

// A code is the prefix and then, in base 32: the inviting site's key, the secret,
// its addresses with commas between, and the start of the SHA-256 of all that.
const (
	codePrefix   = "hllmesh1-"
	checksumSize = 4
)

var codeEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

type secret [16]byte

type invitation struct {
	key       PublicKey
	secret    secret
	addresses []string
}

// Invite returns a new code for another site, and the hash of its secret, which
// the caller must store for [Site.Admit]. The addresses are this site's.
func (f *Federation) Invite(addresses []string) (code string, secretHash [32]byte, err error) {
	if err := CheckAddresses(addresses); err != nil {
		return "", secretHash, err
	}
	key := f.Identity()
	var s secret
	rand.Read(s[:])
	body := slices.Concat(key[:], s[:], []byte(strings.Join(addresses, ",")))
	sum := sha256.Sum256(body)
	return codePrefix + strings.ToLower(codeEncoding.EncodeToString(append(body, sum[:checksumSize]...))), sha256.Sum256(s[:]), nil
}

func parseCode(code string) (invitation, error) {
	const fixed = len(PublicKey{}) + len(secret{})
	// Mail programs break long lines.
	text, hasPrefix := strings.CutPrefix(strings.Join(strings.Fields(code), ""), codePrefix)
	if !hasPrefix {
		return invitation{}, fmt.Errorf("that is no invitation code: one starts with %s, and comes from peer invite at the other site", codePrefix)
	}
	data, err := codeEncoding.DecodeString(strings.ToUpper(text))
	end := max(len(data)-checksumSize, 0)
	if sum := sha256.Sum256(data[:end]); err != nil || end < fixed || !slices.Equal(sum[:checksumSize], data[end:]) {
		return invitation{}, errors.New("the invitation code is damaged or cut short: copy all of it again")
	}
	i := invitation{key: PublicKey(data), secret: secret(data[len(PublicKey{}):]), addresses: strings.Split(string(data[fixed:end]), ",")}
	return i, CheckAddresses(i.addresses)
}

// CheckAddresses says why a site cannot be reached at some addresses, if so.
func CheckAddresses(addresses []string) error {
	if len(addresses) == 0 || len(addresses) > MaxAddresses {
		return fmt.Errorf("a site gives 1 to %d addresses, not %d", MaxAddresses, len(addresses))
	}
	for _, address := range addresses {
		host, port, err := net.SplitHostPort(address)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		isOdd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(",/@?#", r) }
		if err != nil || host == "" || len(address) > maxAddressLen || strings.ContainsFunc(address, isOdd) {
			return fmt.Errorf("%.80q is no address of the form HOST:PORT", address)
		}
	}
	return nil
}

// A PairRequest redeems an invitation.
type PairRequest struct {
	Secret    secret   `msgpack:"secret"`
	Addresses []string `msgpack:"addresses"`
	// Contribution is the caller's to the pact of the two sites.
	Contribution [32]byte `msgpack:"contribution"`
}

// A PairReply says that the two sites are paired.
type PairReply = PactReply

// Accept pairs this site, at the given addresses, with the one that made a code.
// If it fails half way, it can be repeated with the same code.
func (f *Federation) Accept(ctx context.Context, name, code string, addresses []string) error {
	i, err := parseCode(code)
	if err == nil {
		err = CheckAddresses(addresses)
	}
	if err == nil {
		err = f.site.Refresh(ctx)
	}
	if err != nil {
		return err
	}
	if i.key == f.Identity() {
		return errors.New("this site made that invitation: accept it at the other site")
	}
	// The invitation must not be used up by a pairing that this site then refuses.
	for _, p := range f.site.Peers() {
		if p.Name == name && p.Key != i.key {
			return fmt.Errorf("there is a peer named %q already: choose another name, or remove that peer", name)
		} else if p.Name != name && p.Key == i.key {
			return fmt.Errorf("that site is a peer already, under the name %q", p.Name)
		}
	}
	peer := Peer{Name: name, Key: i.key, Addresses: i.addresses}
	members := f.membersWith(peer.Key)
	reply, err := f.network.Pair(ctx, peer, &PairRequest{Secret: i.secret, Addresses: addresses, Contribution: f.contribution(members)})
	if err != nil {
		return &PeerError{name, err}
	}
	return f.site.AddPeer(ctx, peer, f.pactOf(members, map[PublicKey][32]byte{peer.Key: reply.Contribution}))
}

// ServePair admits the caller, if it holds an invitation.
func (f *Federation) ServePair(ctx context.Context, caller PublicKey, r *PairRequest) (*PairReply, error) {
	if err := CheckAddresses(r.Addresses); err != nil {
		return nil, Refusal(err.Error())
	}
	if err := f.site.Refresh(ctx); err != nil {
		return nil, err
	}
	members := f.membersWith(caller)
	pact := f.pactOf(members, map[PublicKey][32]byte{caller: r.Contribution})
	if err := f.site.Admit(ctx, sha256.Sum256(r.Secret[:]), Peer{Key: caller, Addresses: r.Addresses}, pact); err != nil {
		return nil, err
	}
	return &PairReply{f.contribution(members)}, nil
}
