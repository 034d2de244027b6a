/* The Train-Gate detector inside your own program. Unzip a native FMU, then:
 *   cc -Isources embedded.c sources/embedded.c -lm
 * It reads "position speed reference_speed sensor_1 sensor_2" from each line of its input. */
#include <stdio.h>

#include "embedded.h"

static double memory[1024];

int main(void) {
    double reals[3], switches[2];
    if (fd_size() > sizeof memory) return 2;
    fd_start(memory);
    while (scanf("%lf %lf %lf %lf %lf", &reals[0], &reals[1], &reals[2], &switches[0],
                 &switches[1]) == 5) {
        const double *ports = fd_step(memory, reals, switches);
        if (ports[FD_PORT_alarm]) {
            printf("alarm at %g s\n", ports[FD_PORT_alarm_time]);
            return 1;
        }
    }
    return 0;
}
