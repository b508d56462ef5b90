package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

func (a *app) status() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "status", Short: "Show the members, the leader and any warnings", Args: takes(0, 0), Example: "  hllmesh status --addr db1",
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		return present(a, status, func(p *show.Page) { printStatus(p, status) })
	})
}

func printStatus(p *show.Page, s *api.Status) {
	if s.Site != "" {
		p.Line("Site %s has %s in %s of memory, and %s.", s.Site, show.Plural(s.Sets, "set"), show.Bytes(s.Memory), show.Plural(s.Peers, "peer"))
		p.Line("It is at level %d. Peers know it as %s. This is node %s.", s.Level, s.Identity, s.Node)
		p.Line("")
	}
	t := show.NewTable("NODE", "ADDRESS", "ROLE", "STATE", ">LAG", "DIGEST", "VERSION")
	for _, m := range s.Members {
		role := "non-voter"
		if m.ID == s.Leader {
			role = "leader"
		} else if m.Voter {
			role = "voter"
		}
		if m.Up {
			t.Row(m.ID, m.Address, role, "up", show.Count(int64(m.Lag)), m.Digest[:min(len(m.Digest), 16)], m.Version)
		} else {
			t.Row(m.ID, m.Address, role, "down")
		}
	}
	t.PrintOr(p, "This is node "+s.Node+".")
	for _, w := range s.Warnings {
		p.Line("")
		p.Line("Warning (%s): %s", w.Code, w.Message)
		p.Line("  Remedy: %s", w.Remedy)
	}
}

func (a *app) ready() *cobra.Command {
	var wait int64
	cmd := onSite(&cobra.Command{
		Use: "ready", Short: "Exit with status 0 if a node can serve quorum writes, as for a health check", Args: takes(0, 0), Example: "  hllmesh ready --wait 30s",
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		for deadline := time.Now().Add(time.Duration(wait) * time.Second); ; time.Sleep(100 * time.Millisecond) {
			if err := c.Ready(ctx); err == nil {
				return a.done("Ready.")
			} else if ctx.Err() != nil || time.Now().After(deadline) {
				return err
			}
		}
	})
	cmd.Flags().Var(seconds(&wait), "wait", "keep trying for this long")
	return cmd
}

func (a *app) node() *cobra.Command {
	return parent("node", "Manage the nodes of a site", onSite(&cobra.Command{
		Use: "remove ID", Short: "Take a node out of the site for good", Args: takes(1, 1),
		Long:    "Take a node out of the site for good, whether it is up or down. To add one, start it with --join.",
		Example: "  hllmesh node remove k3xq7a2mfd",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if err := c.RemoveNode(ctx, args[0]); err != nil {
			return err
		}
		if peers, err := c.Peers(ctx); err == nil && len(peers.Peers) > 0 {
			a.note("Peers know this site by the addresses of its nodes: if those have changed, each needs them for peer move.")
		}
		return a.done("Removed node %s.", args[0])
	}))
}

func (a *app) token() *cobra.Command {
	return parent("token", "Manage access tokens", a.tokenCreate(), a.tokenList(), a.tokenRevoke())
}

func (a *app) tokenCreate() *cobra.Command {
	r := api.AccessToken{Role: api.Reader}
	cmd := onSite(&cobra.Command{
		Use: "create NAME", Short: "Print a new access token, of which the site keeps only a hash", Args: takes(1, 1),
		Example: "  hllmesh token create loader --role write --pattern 'day:*'",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Name = args[0]
		created, err := c.CreateToken(ctx, r)
		if err != nil {
			return err
		}
		return present(a, created, func(p *show.Page) { p.Line("%s", created.Token) })
	})
	cmd.Flags().Var(choice(&r.Role, api.Reader, api.Writer, api.Admin), "role", "what it may do")
	cmd.Flags().StringVar(&r.Pattern, "pattern", "", "limit it to the sets that match this `pattern`")
	cmd.Flags().BoolVar(&r.Seeds, "read-seeds", false, "let it read the site's seeds, so that its holder hashes tokens and sends only fingerprints")
	return cmd
}

func (a *app) tokenList() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "list", Short: "List access tokens", Args: takes(0, 0), Example: "  hllmesh token list",
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		list, err := c.Tokens(ctx)
		if err != nil {
			return err
		}
		t := show.NewTable("TOKEN", "ROLE", "SETS", "READS SEEDS")
		for _, token := range list.Tokens {
			t.Row(token.Name, string(token.Role), cmp.Or(token.Pattern, "all"), show.YesNo(token.Seeds || token.Role == api.Admin))
		}
		return present(a, list, func(p *show.Page) { t.PrintOr(p, "No access tokens: the API is open, on loopback only.") })
	})
}

func (a *app) tokenRevoke() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "revoke NAME", Short: "Revoke an access token", Args: takes(1, 1), Example: "  hllmesh token revoke loader",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if err := c.RevokeToken(ctx, args[0]); err != nil {
			return err
		}
		return a.done("Revoked %s.", args[0])
	})
}
