package client

import (
	"context"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
)

// Status returns the site as one node sees it.
func (c *Client) Status(ctx context.Context) (*api.Status, error) {
	return call(ctx, c, route.Status, api.Empty{}, nil)
}

// Peers lists the peers with their grants.
func (c *Client) Peers(ctx context.Context) (*api.Peers, error) {
	return call(ctx, c, route.Peers, api.Empty{}, nil)
}

// Invite returns a code with which one other site can pair with this one.
func (c *Client) Invite(ctx context.Context, r api.InviteRequest) (*api.Invitation, error) {
	return call(ctx, c, route.Invite, r, nil)
}

// Accept pairs with the site that made a code.
func (c *Client) Accept(ctx context.Context, r api.AcceptRequest) (*api.Peer, error) {
	return call(ctx, c, route.Accept, r, nil)
}

// RemovePeer forgets a peer with its grants, or withdraws an invitation.
func (c *Client) RemovePeer(ctx context.Context, name string) error {
	_, err := call(ctx, c, route.RemovePeer, api.Named{Name: name}, nil)
	return err
}

// Share makes a grant.
func (c *Client) Share(ctx context.Context, r api.ShareRequest) (*api.Shared, error) {
	return call(ctx, c, route.Share, r, nil)
}

// Unshare revokes a grant.
func (c *Client) Unshare(ctx context.Context, r api.UnshareRequest) error {
	_, err := call(ctx, c, route.Unshare, r, nil)
	return err
}

// Audit lists what left the site.
func (c *Client) Audit(ctx context.Context, r api.AuditRequest) (*api.Audit, error) {
	return call(ctx, c, route.Audit, r, nil)
}

// Tokens lists the access tokens.
func (c *Client) Tokens(ctx context.Context) (*api.AccessTokens, error) {
	return call(ctx, c, route.Tokens, api.Empty{}, nil)
}

// CreateToken makes an access token.
func (c *Client) CreateToken(ctx context.Context, r api.AccessToken) (*api.Secret, error) {
	return call(ctx, c, route.CreateToken, r, nil)
}

// RevokeToken removes an access token.
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	_, err := call(ctx, c, route.RevokeToken, api.Named{Name: name}, nil)
	return err
}
