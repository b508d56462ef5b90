package client

import (
	"context"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
)

// Create makes empty sets, all or none.
func (c *Client) Create(ctx context.Context, r api.CreateRequest) error {
	_, err := call(ctx, c, route.Create, r, nil)
	return err
}

// Drop removes a set or a view.
func (c *Client) Drop(ctx context.Context, name string) error {
	_, err := call(ctx, c, route.Drop, api.Named{Name: name}, nil)
	return err
}

// Fold lowers the p of a set.
func (c *Client) Fold(ctx context.Context, r api.FoldRequest) error {
	_, err := call(ctx, c, route.Fold, r, nil)
	return err
}

// Define stores an expression as a view.
func (c *Client) Define(ctx context.Context, r api.View) error {
	_, err := call(ctx, c, route.Define, r, nil)
	return err
}

// Add sends tokens to the site. For many, [Client.Load] is faster.
func (c *Client) Add(ctx context.Context, r api.AddRequest) (*api.Written, error) {
	return call(ctx, c, route.Add, r, nil)
}

// Union adds the tokens of some sets to another.
func (c *Client) Union(ctx context.Context, r api.UnionRequest) (*api.Written, error) {
	return call(ctx, c, route.Union, r, nil)
}
