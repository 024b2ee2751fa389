package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

func TestLargeBodiesWaitTheirTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, finish, ended := make(chan struct{}, 9), make(chan struct{}), make(chan error, 9)
		h := turns{free: smallBodyBytes, taken: make(chan struct{}, 1)}.limit(func(http.ResponseWriter, *http.Request) error {
			began <- struct{}{}
			<-finish
			return nil
		})
		for _, size := range []int{0, smallBodyBytes, smallBodyBytes + 1, smallBodyBytes + 1} {
			go func() {
				ended <- h(httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, "/", strings.NewReader(strings.Repeat("x", size))))
			}()
		}
		synctest.Wait()
		assert.Len(t, began, 3)
		close(finish)
		synctest.Wait()
		assert.Len(t, ended, 4)
	})
}
