from gridlane.cli import main

main()
