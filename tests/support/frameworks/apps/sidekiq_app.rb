require "json"
require "sidekiq"

Redis.silence_deprecations = true if Redis.respond_to?(:silence_deprecations=)

class Job
  include Sidekiq::Worker
  sidekiq_options retry: 1

  def perform(order)
    start = Time.now.to_f
    done = Process.clock_gettime(Process::CLOCK_THREAD_CPUTIME_ID) + order["work"]
    nil while Process.clock_gettime(Process::CLOCK_THREAD_CPUTIME_ID) < done
    sleep order["sleep"]
    File.write(ENV["JOB_LOG"], "#{order["queue"]} #{start} #{Time.now.to_f}\n", mode: "a")
    raise "as ordered" if order["fails"]
  end
end

if $PROGRAM_NAME == __FILE__
  $stdout.sync = true
  puts "ready"
  $stdin.each_line do |line|
    order = JSON.parse(line)
    Job.set(queue: order["queue"]).perform_in(order["delay"], order)
  end
end
