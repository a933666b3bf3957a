/* wire MICROSECONDS COMMAND...
   Runs an MPI command on a slow network: real TCP and the MPI library's own collectives, with every packet delayed.
   The command gets a network namespace of its own, with no way out. There, packets for the host's address leave
   through a TUN device, and this program hands each one back after the delay. Needs iproute2, and root. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MTU = 9000, CAPACITY = 4096 };
static const double IDLE_SECONDS = 0.02;

static const char routes[] =
  "set -e; ip link set lo up; ip addr add 192.0.2.1/24 dev wire; ip link set wire mtu 9000 txqueuelen 4096 up;"
  "echo 1 > /proc/sys/net/ipv4/conf/wire/accept_local;"
  "echo 0 | tee /proc/sys/net/ipv4/conf/all/rp_filter > /proc/sys/net/ipv4/conf/wire/rp_filter;"
  "ip route add 192.0.2.1 dev wire table 100; ip rule add pref 10 iif lo to 192.0.2.1 lookup 100;"
  "ip rule add pref 20 lookup local; ip rule del pref 0";

static struct {
  double  due;
  ssize_t size;
  char    bytes[MTU];
} queue[CAPACITY];

static double now(void)
{
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void require(int holds, const char *what)
{
  if (holds) return;
  perror(what);
  exit(2);
}

static int open_network(void)
{
  struct ifreq device = {.ifr_name = "wire", .ifr_flags = IFF_TUN | IFF_NO_PI};
  require(unshare(CLONE_NEWNET) == 0, "wire: new network namespace");
  const int tun = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
  require(tun >= 0 && ioctl(tun, TUNSETIFF, &device) == 0, "wire: TUN device");
  require(system(routes) == 0, "wire: routes");
  return tun;
}

static pid_t start(char **command)
{
  const pid_t child = fork();
  require(child >= 0, "wire: fork");
  if (child) return child;
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  setenv("OMPI_MCA_pml", "ob1", 1);
  setenv("OMPI_MCA_btl", "self,tcp", 1);
  setenv("OMPI_MCA_btl_tcp_if_include", "wire", 1);
  setenv("OMPI_MCA_oob_tcp_if_include", "lo", 1);
  setenv("OMPI_MCA_mpi_yield_when_idle", "1", 1);
  setenv("MPIR_CVAR_NOLOCAL", "1", 1);
  setenv("MPIR_CVAR_CH4_NETMOD", "ofi", 1);
  setenv("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1", 1);
  setenv("FI_PROVIDER", "tcp", 1);
  setenv("FI_TCP_IFACE", "wire", 1);
  execvp(command[0], command);
  require(0, command[0]);
  return 0;
}

int main(int argc, char **argv)
{
  errno = EINVAL;
  require(argc > 2, "usage: wire MICROSECONDS COMMAND...");
  const double delay = 1e-6 * atof(argv[1]);
  const int    tun   = open_network();
  const pid_t  child = start(argv + 2);
  size_t       first = 0, end = 0;
  int          status;

  setpriority(PRIO_PROCESS, 0, -20); /* a wire does not wait for a processor */
  prctl(PR_SET_TIMERSLACK, 1);
  while (waitpid(child, &status, WNOHANG) == 0) {
    const double wait = first < end ? queue[first % CAPACITY].due - now() : IDLE_SECONDS;
    if (wait > 0)
      ppoll(&(struct pollfd){tun, POLLIN, 0}, 1, &(struct timespec){(time_t)wait, (long)(1e9 * (wait - (time_t)wait))},
            NULL);
    while (end - first < CAPACITY && (queue[end % CAPACITY].size = read(tun, queue[end % CAPACITY].bytes, MTU)) > 0)
      queue[end++ % CAPACITY].due = now() + delay;
    for (; first < end && queue[first % CAPACITY].due <= now(); first++)
      require(write(tun, queue[first % CAPACITY].bytes, queue[first % CAPACITY].size) > 0, "wire: write");
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}
