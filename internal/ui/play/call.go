package play

import (
	"context"
	"encoding/json"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Call answers one of the page's two routes without HTTP, for the simulator in a browser.
// The body and the answer are the JSON that Listen takes and gives.
func Call(ctx context.Context, route string, body []byte) ([]byte, error) {
	switch route {
	case "status":
		return json.Marshal(menuWith(Lessons()[0]))
	case "film":
		var o order
		if err := json.Unmarshal(body, &o); err != nil {
			return nil, protocol.Failf(protocol.BadRequest, "the body is not the JSON that this route takes: %v", err)
		}
		f, err := o.carryOut(ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(f)
	}
	return nil, protocol.Failf(protocol.NotFound, "there is no route %.40q", route)
}
