package main

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

func (a *app) peer() *cobra.Command {
	return parent("peer", "Pair with other sites", a.peerInvite(), a.peerAccept(), a.peerList(), a.peerRemove())
}

func addressFlag(cmd *cobra.Command, into *[]string) {
	cmd.Flags().StringSliceVar(into, "address", nil, "where the other site reaches our federation port, as `HOST:PORT,...` (default: what the nodes advertise)")
}

func (a *app) peerInvite() *cobra.Command {
	var r api.InviteRequest
	var valid time.Duration
	cmd := onSite(&cobra.Command{
		Use: "invite NAME", Short: "Print a code with which one other site can pair with this one", Args: takes(1, 1),
		Long:    "Print a code that works once. NAME is what this site will call the other. Pairing shares nothing by itself.",
		Example: "  hllmesh peer invite acme",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if valid < time.Second {
			return usagef("--valid takes a second or more")
		}
		r.Name, r.ValidSeconds = args[0], int64(valid/time.Second)
		invitation, err := c.Invite(ctx, r)
		if err != nil {
			return err
		}
		a.note("Give this code to their operator in private, for: hllmesh peer accept NAME CODE. It expires at %s.", invitation.Expires.Format(time.RFC3339))
		return present(a, invitation, func(p *show.Page) { p.Line("%s", invitation.Code) })
	})
	addressFlag(cmd, &r.Addresses)
	cmd.Flags().DurationVar(&valid, "valid", 24*time.Hour, "how long the code works")
	return cmd
}

func (a *app) peerAccept() *cobra.Command {
	var r api.AcceptRequest
	cmd := onSite(&cobra.Command{
		Use: "accept NAME CODE", Short: "Pair with the site that made a code", Args: takes(2, 2),
		Example: `  hllmesh peer accept globex "$CODE"`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Name, r.Code = args[0], args[1]
		peer, err := c.Accept(ctx, r)
		if err != nil {
			return err
		}
		return present(a, peer, func(p *show.Page) { p.Line("Paired with %s, whose identity is %s.", peer.Name, peer.Identity) })
	})
	addressFlag(cmd, &r.Addresses)
	return cmd
}

func (a *app) peerList() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "list", Short: "List peers, and what each may ask", Args: takes(0, 0), Example: "  hllmesh peer list",
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		list, err := c.Peers(ctx)
		if err != nil {
			return err
		}
		peers, grants := show.NewTable("PEER", "IDENTITY", "ADDRESSES"), show.NewTable("PEER", "PATTERN", "MAY ASK")
		for _, peer := range list.Peers {
			peers.Row(peer.Name, peer.Identity, strings.Join(peer.Addresses, ", "))
			for _, g := range peer.Grants {
				grants.Row(peer.Name, g.Pattern, describeGrant(g))
			}
		}
		return present(a, list, func(p *show.Page) {
			if peers.PrintOr(p, "No peers. Pair with one through peer invite."); len(list.Peers) > 0 {
				p.Line("")
				grants.PrintOr(p, "Nothing is shared.")
			}
		})
	})
}

func describeGrant(g api.Grant) string {
	var parts []string
	for _, use := range g.Allow {
		switch use {
		case api.UseOutline:
			parts = append(parts, fmt.Sprintf("outline (sets of %d or more)", *g.MinSize))
		case api.UseTriangulate:
			parts = append(parts, fmt.Sprintf("triangulate (%s left)", show.Plural(*g.Candidates, "candidate")))
		}
	}
	if g.Anonymous {
		parts = append(parts, "anonymous")
	}
	return strings.Join(parts, ", ")
}

func (a *app) peerRemove() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "remove NAME", Short: "Forget a peer with its grants, or withdraw an invitation", Args: takes(1, 1), Example: "  hllmesh peer remove acme",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if err := c.RemovePeer(ctx, args[0]); err != nil {
			return err
		}
		return a.done("Removed %s.", args[0])
	})
}

func (a *app) share() *cobra.Command {
	var r api.ShareRequest
	var allow []string
	minSize, candidates := -1, -1
	cmd := onSite(&cobra.Command{
		Use: "share PATTERN --with NAME --allow USE,...", Short: "Let a peer ask about some sets", Args: takes(1, 1),
		Long: `Let a peer ask about the sets that match a pattern, later ones too.

  outline      their sizes and overlaps, for align
  triangulate  whether they hold the candidates that the peer sends`,
		Example: "  hllmesh share 'segment:*' --with acme --allow outline --anonymous",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Pattern = args[0]
		for _, use := range allow {
			r.Allow = append(r.Allow, api.Use(strings.TrimSpace(use)))
		}
		if minSize >= 0 {
			r.MinSize = &minSize
		}
		if candidates >= 0 {
			r.Candidates = new(int64(candidates))
		}
		shared, err := c.Share(ctx, r)
		if err != nil {
			return err
		}
		return present(a, shared, func(p *show.Page) {
			p.Line("Shared %s with %s. It matches %s so far.", r.Pattern, r.With, show.Plural(shared.Sets, "set"))
			printLabels(p, shared.Labels)
		})
	})
	f := cmd.Flags()
	f.StringVar(&r.With, "with", "", "the `peer`")
	f.StringSliceVar(&allow, "allow", nil, "the `uses` to allow")
	f.BoolVar(&r.Anonymous, "anonymous", false, "show the sets under labels in place of their names")
	f.Var(whole(&minSize, 0, math.MaxInt), "min-size", "keep smaller sets out of outlines (default 10)")
	f.Var(whole(&candidates, 0, math.MaxInt), "max-candidates", "the most candidates that the peer may have tested, in all (default 1000000)")
	require(cmd, "with", "allow")
	return cmd
}

func (a *app) unshare() *cobra.Command {
	var r api.UnshareRequest
	cmd := onSite(&cobra.Command{
		Use: "unshare PATTERN --with NAME", Short: "Revoke a grant", Args: takes(1, 1), Example: "  hllmesh unshare 'segment:*' --with acme",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Pattern = args[0]
		if err := c.Unshare(ctx, r); err != nil {
			return err
		}
		return a.done("Revoked the grant of %s to %s.", r.Pattern, r.With)
	})
	cmd.Flags().StringVar(&r.With, "with", "", "the `peer`")
	require(cmd, "with")
	return cmd
}

func (a *app) audit() *cobra.Command {
	var r api.AuditRequest
	cmd := onSite(&cobra.Command{
		Use: "audit [PEER]", Short: "List who asked what, and what left the site", Args: takes(0, 1), Example: "  hllmesh audit acme --limit 20",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Peer = strings.Join(args, "")
		audit, err := c.Audit(ctx, r)
		if err != nil {
			return err
		}
		t := show.NewTable(">#", "TIME", "PEER", "QUESTION", "SETS")
		for _, answer := range audit.Answers {
			question, named := string(answer.Question), answer.Sets[:min(len(answer.Sets), 3)]
			if answer.Candidates > 0 {
				question += ", " + show.Plural(answer.Candidates, "candidate")
			}
			sets := strings.Join(named, ", ")
			if more := answer.SetCount - len(named); more > 0 {
				sets += " and " + show.Count(more) + " more"
			}
			t.Row(fmt.Sprint(answer.Number), answer.Time.Format(time.RFC3339), answer.Peer, question, sets)
		}
		return present(a, audit, func(p *show.Page) { t.PrintOr(p, "Nothing has left the site.") })
	})
	cmd.Flags().Var(whole(&r.Limit, 1, math.MaxInt32), "limit", "list the latest N answers (default 100)")
	cmd.Flags().Var(consistency(&r.Read), "read", "see every recorded answer, or take one node's word")
	return cmd
}
