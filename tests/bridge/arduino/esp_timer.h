/* The little of ESP-IDF's timer that the example uses. */
#include <stdint.h>

#define ESP_ERROR_CHECK(call) (void)(call)

typedef struct esp_timer *esp_timer_handle_t;
typedef struct {
    void (*callback)(void *);
    void *arg;
} esp_timer_create_args_t;

int esp_timer_create(const esp_timer_create_args_t *settings, esp_timer_handle_t *timer);
int esp_timer_start_periodic(esp_timer_handle_t timer, uint64_t period_us);
