//go:build !linux

package main

import "errors"

func measureNetwork(*rig) ([]row, error) { return nil, errors.ErrUnsupported }
