package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// ports are a node's four, all taken at once.
type ports struct {
	api, gossip, mesh, federation net.Listener
	packets                       net.PacketConn
	resp                          net.Listener // or nil
	// first is where the node is bound, and advertised where others reach that.
	first, advertised netip.AddrPort
}

// splitAddress reads HOST[:PORT], where the port is the first of a node's four.
func splitAddress(address string, usualPort uint16) (host string, port uint16, err error) {
	host, text, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
		if _, notIP := netip.ParseAddr(host); notIP != nil && strings.ContainsAny(address, ":/[] ") {
			return "", 0, fmt.Errorf("%q is no address of the form HOST[:PORT]", address)
		}
		return host, usualPort, nil
	}
	const highest = math.MaxUint16 - uint64(site.FederationPort)
	number, err := strconv.ParseUint(text, 10, 16)
	if err != nil || number > highest {
		return "", 0, fmt.Errorf("the port of %q must be a number up to %d, since a node takes the next three too", address, highest)
	}
	return host, uint16(number), nil
}

func resolve(ctx context.Context, address string, usualPort uint16) (netip.AddrPort, error) {
	host, port, err := splitAddress(address, usualPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", cmp.Or(host, "0.0.0.0"))
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("find the address of %q: %w", host, err)
	}
	first := max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))
	return netip.AddrPortFrom(ips[first].Unmap(), port), nil
}

func shift(first netip.AddrPort, port site.Port) netip.AddrPort {
	return netip.AddrPortFrom(first.Addr(), first.Port()+uint16(port))
}

// listen takes the ports. An open API stays on loopback, whatever the others bind.
func listen(ctx context.Context, cfg Config, isOpen bool) (*ports, error) {
	bind, err := resolve(ctx, cmp.Or(cfg.Bind, loopback.String()), api.DefaultPort)
	if err != nil {
		return nil, fmt.Errorf("--bind: %w", err)
	}
	apiHost := bind.Addr()
	if isOpen && !apiHost.IsLoopback() {
		apiHost = loopback
		cfg.Logger.Warn("with no access token the API binds to loopback only: set HLLMESH_TOKEN to reach it from elsewhere")
	}
	p := new(ports)
	if bind.Port() != 0 {
		err = p.take(ctx, bind, apiHost)
	}
	for tries := 100; bind.Port() == 0 && tries > 0; tries-- {
		// Below the range that systems use for outgoing connections.
		if err = p.take(ctx, netip.AddrPortFrom(bind.Addr(), 10_000+4*rand.N[uint16](5000)), apiHost); err == nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if p.advertised = p.first; cfg.Advertise != "" {
		p.advertised, err = resolve(ctx, cfg.Advertise, p.first.Port())
	}
	if err == nil && p.advertised.Addr().IsUnspecified() {
		var own netip.Addr
		own, err = ownAddress()
		p.advertised = netip.AddrPortFrom(own, p.advertised.Port())
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("--advertise: %w", err), p.close())
	}
	if cfg.RESP != "" {
		if p.resp, err = listenForRESP(ctx, cfg, isOpen); err != nil {
			return nil, errors.Join(fmt.Errorf("--resp: %w", err), p.close())
		}
	}
	return p, nil
}

func listenForRESP(ctx context.Context, cfg Config, isOpen bool) (net.Listener, error) {
	const usualPort = 6379
	at, err := resolve(ctx, cfg.RESP, usualPort)
	if err != nil {
		return nil, err
	} else if isOpen && !at.Addr().IsLoopback() {
		at = netip.AddrPortFrom(loopback, at.Port())
		cfg.Logger.Warn("with no access token the Redis protocol binds to loopback only: set HLLMESH_TOKEN to reach it from elsewhere")
	}
	return new(net.ListenConfig).Listen(ctx, "tcp", at.String())
}

// ownAddress returns the address at which others most likely reach this machine.
func ownAddress() (netip.Addr, error) {
	networks, err := net.InterfaceAddrs()
	var ips []netip.Addr
	for _, network := range networks {
		if prefix, err := netip.ParsePrefix(network.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			ips = append(ips, prefix.Addr())
		}
	}
	for _, suits := range []func(netip.Addr) bool{netip.Addr.IsPrivate, netip.Addr.Is4, netip.Addr.IsValid} {
		if at := slices.IndexFunc(ips, suits); at >= 0 {
			return ips[at], nil
		}
	}
	return loopback, err
}

// take binds all four ports from first on, or none.
func (p *ports) take(ctx context.Context, first netip.AddrPort, apiHost netip.Addr) error {
	var config net.ListenConfig
	var failure error
	note := func(at netip.AddrPort, use string, err error) {
		if errors.Is(err, syscall.EADDRINUSE) {
			failure = cmp.Or(failure, fmt.Errorf("port %d (%s) on %s is in use: stop what holds it, or choose another --bind; a node takes four ports in a row", at.Port(), use, at.Addr()))
		} else if err != nil {
			failure = cmp.Or(failure, fmt.Errorf("--bind: %w", err))
		}
	}
	tcp := func(at netip.AddrPort, use string) net.Listener {
		listener, err := config.Listen(ctx, "tcp", at.String())
		note(at, use, err)
		return listener
	}
	p.first, p.api = first, tcp(netip.AddrPortFrom(apiHost, first.Port()), "the API")
	gossip := shift(first, site.GossipPort)
	p.gossip = tcp(gossip, "gossip")
	packets, err := config.ListenPacket(ctx, "udp", gossip.String())
	note(gossip, "gossip", err)
	p.packets = packets
	p.mesh = tcp(shift(first, site.MeshPort), "node traffic")
	p.federation = tcp(shift(first, site.FederationPort), "federation")
	if failure != nil {
		return errors.Join(failure, p.close())
	}
	return nil
}

func (p *ports) close() (err error) {
	for _, c := range []io.Closer{p.api, p.gossip, p.packets, p.mesh, p.federation, p.resp} {
		if c != nil {
			if failure := c.Close(); !errors.Is(failure, net.ErrClosed) {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}

// joinAddresses returns one port of each node to join. Names stay names, since
// they may not resolve yet.
func (n *Node) joinAddresses(port site.Port) ([]string, error) {
	addresses := make([]string, len(n.cfg.Join))
	for i, address := range n.cfg.Join {
		host, first, err := splitAddress(strings.TrimSpace(address), api.DefaultPort)
		if err != nil {
			return nil, fmt.Errorf("--join: %w", err)
		}
		addresses[i] = net.JoinHostPort(host, strconv.Itoa(int(first)+int(port)))
	}
	return addresses, nil
}
